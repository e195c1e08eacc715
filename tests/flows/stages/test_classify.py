from dataclasses import replace

from breathtalk.catalog.study import open_study
from breathtalk.flows.pipeline import SENSORS
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.classify import SPEECH_TABLES, Classify


def test_a_reworded_column_classifies_nothing_again_but_a_renamed_one_does(small):
    def stale(**change):
        first, *others = SPEECH_TABLES.tables
        columns = (*first.columns[:-1], replace(first.columns[-1], **change))
        table_set = replace(SPEECH_TABLES, tables=(replace(first, columns=columns), *others))
        return Classify(table_set, SENSORS[:2]).due(Plan(open_study(small.folder)), {})

    assert not stale(meaning="In other words.")
    assert len(stale(name="another")) == 2

from breathtalk.catalog.study import open_study
from breathtalk.flows.manage.withdrawal import withdraw


def test_participants_follows_its_inputs_and_no_day_is_redone(small, run_in_process):
    def exclusions():
        assert not run_in_process(small.folder).keys() & {"measure", "classify"}
        return small.table("participants").set_index("participant").exclusion.fillna("").to_dict()

    small.set("daily.min_usable_hours = 0")
    run_in_process(small.folder)
    assert exclusions() == {"007": "", "008": ""}
    (small.folder / "participants.csv").write_text("participant,age\n007,31\n008,40\n009,\n")
    assert exclusions() == {"007": "", "008": "", "009": "no_data"}
    assert small.table("participants").age.sum() == 71
    (small.folder / "excluded_days.csv").write_text("participant,date\n008,2025-03-04\n")
    assert exclusions()["008"] == "days_excluded"
    small.set("summary.min_valid_days = 2")
    assert exclusions()["007"] == "too_few_valid_days"
    withdraw(open_study(small.folder), "007", None, dry_run=False)
    assert exclusions().keys() == {"008", "009"}

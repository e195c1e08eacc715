import json

import numpy as np
import pandas as pd

from breathtalk.flows.results.cohort import Cohort
from breathtalk.tasks.cohort.suppression import cells_to_hide

FIVE = "summary.min_cell_size = 5"


def test_no_total_over_hidden_cells_reveals_fewer_than_the_limit():
    cells = pd.MultiIndex.from_product(
        [["belt"], [*"abc"], [*"xyz"]], names=["sensor", "site", "sex"]
    ).to_frame(index=False)
    for sizes in np.random.default_rng(0).integers(0, 25, (50, 9)):
        hidden = cells_to_hide(cells, pd.Series(sizes), ["site", "sex"], 5)
        assert hidden[(sizes > 0) & (sizes < 5)].all()
        secret, sizes = (sizes * hidden).reshape(3, 3), sizes.reshape(3, 3)
        for axis in (0, 1, None):
            revealed = secret.sum(axis)
            safe = (revealed == 0) | (revealed >= 5) & ((secret > 0).sum(axis) > 1)
            assert (safe | (revealed == sizes.sum(axis))).all()


def test_every_part_and_format_hides_a_small_group_and_its_complement(made, random_days, cli, tmp_path):
    arms = ["rare"] * 2 + ["some"] * 6 + ["many"] * 9
    daily = random_days(17, 2).assign(conversation_count=1)
    keys = daily[["participant", "day"]]
    made(
        FIVE,
        "participant,arm\n" + "".join(f"{n:03},{arm}\n" for n, arm in enumerate(arms)),
        daily=daily,
        episodes=keys.assign(duration_s=90),
        minutes=keys.loc[keys.index.repeat(10)].assign(usable_s=60, conversation_s=30),
    )
    asked = ("summary", tmp_path / "made", "--by", "arm", "--show", "all", "--min-cell-size", "1")
    parts = json.loads(cli(*asked, "--format", "json")[1])
    for name in parts.keys() - {"flow"}:
        rows = pd.DataFrame(parts[name]).set_index("arm")
        figures = rows.loc[:, "people":].drop(columns="suppressed")
        assert not figures.loc[["rare", "some"]].fillna(0).to_numpy().any(), name
        assert figures.people["many"].max() == 9, name
    rare = daily.conversation_percent[:4].mean()
    assert f"{rare:.2f}" not in (out := cli(*asked)[1]) and "* Hidden" in out


def test_the_flow_and_the_warnings_give_no_small_count_away(made, random_days):
    daily = random_days(8, 2)
    cohort = Cohort(
        made(FIVE, "participant\n000\n", daily=daily.assign(valid_day=daily.participant != "007"))
    )
    flow = cohort.flow()
    assert set(flow.step[flow["count"].isna()]) == {"enrolled", "no_valid_day", "recorded", "invalid"}
    assert cohort.warnings() and "00" not in " ".join(cohort.warnings())


def test_one_sensors_counts_do_not_give_away_anothers_few_people(made):
    daily = {"participant": [*"abcdefgh"], "sensor": ["belt"] * 6 + ["accelerometer"] * 2}
    flow = Cohort(made(FIVE, daily=daily)).flow().query("unit == 'people'").dropna(subset="count")
    assert flow[flow["count"] > 0][["sensor", "step"]].values.tolist() == [["belt", "analysed"]]


def test_a_length_that_one_person_has_is_hidden_with_another(made):
    people = [*"abcdef"]
    episodes = {"participant": [*people, *people, "a"], "duration_s": [30] * 6 + [90] * 6 + [9000]}
    study = made(FIVE, daily={"participant": people, "conversation_count": 2}, episodes=episodes)
    rows = Cohort(study).conversation_lengths()
    assert rows.length[rows["mean"].isna()].tolist() == ["0-1", "64+"]


def test_a_group_that_covers_for_a_small_one_is_hidden_for_every_measure(made):
    arms = pd.Series(["rare"] * 2 + ["some"] * 6 + ["many"] * 9)
    people = pd.DataFrame({"participant": [f"p{n}" for n in arms.index], "arm": arms})
    daily = people[["participant"]].assign(sd_conversation_minutes=np.where(arms == "rare", np.nan, 1))
    rows = Cohort(made(FIVE, people.to_csv(index=False), daily=daily)).estimates(["arm"])
    assert set(rows.arm[~rows.suppressed]) == {"many"}

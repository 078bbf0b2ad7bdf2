"""Members' shares, and the operator's holds and ceilings, in simulated pools."""

import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.journal import audit, read_state
from mmt_scheduler.pool.actors import Actor, Forbidden
from mmt_scheduler.pool.waiting import activity
from mmt_scheduler.schedulers.adapter import engine_of
from tests.toys import keep_up, plain_tenant, result_of


class Team:
    def __init__(self, directory, *tenants, policy="fair", **members):
        self.directory = directory
        self.scheduler = MultiTenantScheduler(tenants, policy=policy, random_seed=0, journal=directory)
        self.operator = engine_of(self.scheduler).commands
        for name, settings in members.items():
            self.operator.update_member(name, settings)

    @property
    def state(self):
        return engine_of(self.scheduler).pool.state

    def do(self, member, action, *arguments):
        with self.operator.acting(Actor("member", member, "test")):
            getattr(self.operator, action)(*arguments)

    def add(self, member, count=1, **settings):
        first = len(self.state.members[member].tenants)
        names = [f"{member}{number}" for number in range(first, first + count)]
        self.do(member, "add_tenants", [plain_tenant(name, **{"searcher": "random", **settings}) for name in names])

    def run(self, seconds, workers=2, at=None):
        keep_up(self.scheduler, result_of(), seconds=seconds, workers=workers, at=at, directory=self.directory)
        return {name: member.usage.seconds for name, member in read_state(self.directory).members.items()}


@pytest.mark.parametrize("policy", ["eirate", "fair", "round_robin", "random"])
def test_ten_tenants_buy_no_more_than_one(tmp_path, policy):
    team = Team(tmp_path, policy=policy, ann={}, bob={}, cy={"weight": 2})
    for member, count in (("ann", 10), ("bob", 1), ("cy", 2)):
        team.add(member, count)
    assert team.run(40) == pytest.approx({"ann": 20, "bob": 20, "cy": 40}, abs=2)
    assert policy == "random" or all(study.ledger.trials for study in team.state.studies.values())


def test_the_operators_tenants_keep_their_weights_and_guarantees(tmp_path):
    own = [plain_tenant(name, searcher="random") for name in "ab"]
    team = Team(tmp_path / "weights", *own, ann={})
    team.add("ann", 5)
    assert team.run(30)["ann"] == pytest.approx(20, abs=2)
    team = Team(tmp_path / "guarantee", plain_tenant(min_share=0.8, searcher="random"), ann={}, bob={})
    team.add("ann")
    assert team.run(100, at={50: lambda: team.add("bob")}) == pytest.approx({"ann": 30, "bob": 10}, abs=4)


def test_nobody_saves_up_time_or_starts_afresh_with_a_new_tenant(tmp_path):
    team = Team(tmp_path, ann={}, bob={}, cy={"max_workers": 1})
    team.add("ann")
    team.add("cy", 3)

    def again():
        team.do("ann", "cancel_tenant", "ann0")
        team.add("ann")

    used = team.run(60, workers=5, at={30: lambda: team.add("bob"), 40: again})
    assert used == pytest.approx({"ann": 180, "bob": 60, "cy": 60}, abs=6)


def test_a_members_budget_ends_all_their_tenants_until_it_is_raised(tmp_path):
    team = Team(tmp_path, ann={"budget": 10})
    team.add("ann", 4)
    assert team.run(None)["ann"] == pytest.approx(10, abs=1)
    assert {study.reason for study in team.state.studies.values()} == {"used up ann's budget of 10 worker seconds"}
    with pytest.raises(Forbidden, match="used the budget"):
        team.add("ann")
    assert team.run(30, at={1: lambda: team.operator.update_member("ann", {"budget": 20})})["ann"] == pytest.approx(
        20, abs=1
    )


def test_ceilings_fill_in_refuse_and_reach_back(tmp_path):
    team = Team(tmp_path, ann={"max_trials": 5, "gpus": 4})
    team.add("ann")
    assert (team.scheduler.tenants["ann0"].max_trials, team.scheduler.tenants["ann0"].gpus) == (5, 1)
    with pytest.raises(Forbidden, match="max_trials=6 is not valid: the operator allows at most 5"):
        team.add("ann", max_trials=6)
    team.operator.update_member("ann", {"max_trials": 2})
    assert team.scheduler.tenants["ann0"].max_trials == 2
    for x in (0.1, 0.2):
        team.do("ann", "queue_config", "ann0", {"x": x})
    for action, argument in (("update_tenant", {"max_trials": None}), ("queue_config", {"x": 0.3})):
        with pytest.raises(Forbidden):
            team.do("ann", action, "ann0", argument)
    team.operator.update_tenant("ann0", {"max_trials": 9})
    team.operator.update_member("ann", {"weight": 2})
    assert team.scheduler.tenants["ann0"].max_trials == 9
    for value in (3, 9):
        team.do("ann", "update_tenant", "ann0", {"max_trials": value})


def test_a_hold_outlasts_every_way_of_waking_a_tenant(tmp_path):
    team = Team(tmp_path, ann={})
    team.add("ann", max_trials=1)
    team.run(None)
    team.operator.pause_tenant("ann0")
    team.do("ann", "update_tenant", "ann0", {"max_trials": 5})
    with pytest.raises(Forbidden, match="only the operator can resume"):
        team.do("ann", "resume_tenant", "ann0")
    assert team.state.study("ann0").state == "paused"
    team.operator.resume_tenant("ann0")
    team.do("ann", "pause_tenant", "ann0")
    team.do("ann", "resume_tenant", "ann0")
    assert team.state.study("ann0").state == "active"


def test_a_held_member_runs_and_adds_nothing(tmp_path):
    team = Team(tmp_path, ann={})
    team.add("ann", 2)
    team.do("ann", "pause_tenant", "ann1")
    team.operator.update_member("ann", {"hold": True})
    for attempt in (lambda: team.add("ann"), lambda: team.do("ann", "resume_tenant", "ann0")):
        with pytest.raises(Forbidden, match="holds all of ann's work"):
            attempt()
    assert set(team.scheduler.summary().state) == {"paused"}
    team.operator.update_member("ann", {"hold": False})
    assert list(team.scheduler.summary().state) == ["active", "paused"]


def test_each_change_is_noted_once_and_without_secrets(tmp_path):
    team = Team(tmp_path, ann={"budget": 5})
    team.add("ann")
    for _ in range(2):
        team.do("ann", "pause_tenant", "ann0")
    team.operator.update_tenant("ann0", {"env": {"KEY": "secret"}, "timeout": 3})
    assert [(entry.actor, entry.action, entry.details) for entry in audit.read(tmp_path, member="ann")] == [
        ("operator", "add member", {"budget": 5}),
        ("member ann", "add", {}),
        ("member ann", "pause", {}),
        ("operator", "set", {"env": "...", "timeout": 3}),
    ]


@pytest.mark.parametrize(
    ("name", "changes", "complaint"),
    [("../x", {}, "letter or digit"), ("ann", {"wieght": 2}, "did you mean 'weight'"), ("ann", {"hold": 1}, "True")],
)
def test_bad_members_are_refused(tmp_path, name, changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        Team(tmp_path, **{name: changes})


def test_a_waiting_tenant_is_told_why(tmp_path):
    own = [plain_tenant("a", searcher="random"), plain_tenant("remote", own_workers=True)]
    team, reasons = Team(tmp_path, *own, ann={"max_workers": 1}, bob={}), set()
    team.add("ann", 2)
    team.add("bob", cpus=2)

    def look():
        reasons.update(activity(team.state, study, names_others=False) for study in team.state.studies.values())

    team.run(10, at=dict.fromkeys((3.5, 4.5, 5.5), look))
    assert reasons >= {
        "waiting for its own workers: none has asked for work yet",
        "waiting: ann's other tenants have 1 worker, which is that member's limit",
        "waiting for a free worker with 2 cores: 2 are busy, and the last went to another tenant, for its owner's fair "
        "share of worker time",
    }

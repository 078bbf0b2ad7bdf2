"""A pool's directory, whether or not a controller is running there."""

from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from mmt_scheduler import journal
from mmt_scheduler.checks import refusal
from mmt_scheduler.journal import audit
from mmt_scheduler.pool.actors import Actor
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.records import TrialState
from mmt_scheduler.schedulers.checkpoints import folder_of, with_checkpoint
from mmt_scheduler.space.notation import describe_space
from mmt_scheduler.web import archive, overview, trial_files
from mmt_scheduler.web.overview import Row
from mmt_scheduler.web.scope import Scope
from mmt_scheduler.web.trial_files import Logs


class LocalPool:
    def __init__(self, directory: Path) -> None:
        self._directory, self._follower = directory, journal.Follower(directory)

    @property
    def is_running(self) -> bool:
        return journal.is_running(self._directory)

    def status(self, tenant: str | None = None) -> list[Row]:
        state = self._read()
        studies = state.studies.values() if tenant is None else [state.study(tenant)]
        return overview.status_rows(state, studies, self._directory, Scope(), is_running=self.is_running)

    def recommended(self, name: str) -> Row | None:
        from mmt_scheduler.analysis.sources import modelled

        state = self._read()
        with modelled(state) as pool:
            found = pool.recommend(state.study(name))
        return overview.result_row(state, with_checkpoint(found, state, self._directory))

    def pareto(self, name: str) -> list[Row]:
        state = self._read()
        return overview.pareto_rows(state, state.study(name), self._directory)

    def trials(self, tenant: str | None) -> list[Row]:
        state = self._read()
        trial_ids = state.owners if tenant is None else state.study(tenant).ledger.trials
        return [overview.trial_row(state, trial_id) for trial_id in trial_ids]

    def config_space(self, name: str) -> dict[str, Any]:
        return describe_space(self._read().study(name).tenant.config_space)

    def members(self) -> list[Row]:
        return list(map(overview.member_row, self._read().members.values()))

    def usage(self, since: float | None, until: float | None) -> list[Row]:
        return overview.usage_rows(self._read(), Scope(), since, until)

    def changes(self, tenant: str | None) -> list[Row]:
        return [entry._asdict() for entry in audit.read(self._directory, tenant=tenant)]

    def logs(self, trial_id: int, stdout: int, stderr: int) -> Logs:
        state = self._read()
        trial = state.labelled(trial_id)
        folder = folder_of(state, trial, self._directory)
        assert folder is not None
        return trial_files.read_logs(folder, stdout, stderr, trial.state is TrialState.RUNNING and self.is_running)

    def build_log(self, name: str, stdout: int) -> Logs:
        from mmt_scheduler.web.submissions.environments import read_build_log

        logs = read_build_log(self._read().study(name), self._directory, stdout)
        return logs._replace(goes_on=logs.goes_on and self.is_running)

    def checkpoint(self, trial_id: int, take: Callable[[Iterable[bytes], int, int], None]) -> None:
        """`take` is given it as a tar file, the size of its files, and how many entries were left out."""
        state = self._read()
        found = trial_files.checkpoint_of(state, state.labelled(trial_id), self._directory).checkpoint
        if found is None:
            raise refusal("trial", trial_id, "it has no checkpoint")
        with trial_files.listed(found, self._directory) as listing:
            take(archive.packed(listing.folder, listing.names), listing.size, listing.left_out)

    def write_report(self, file: Path) -> None:
        from mmt_scheduler.web.report import write_report

        write_report(self._directory, file)

    def change(self, action: str, **arguments: Any) -> None:
        from mmt_scheduler.runtime.remote import send

        send(self._directory, action, **arguments)

    def add(self, file: Path) -> list[str]:
        """Returns the names of the tenants that are new."""
        from mmt_scheduler.pool.description import describe, differences
        from mmt_scheduler.runtime.pool_file import PoolFile

        offered = {tenant.name: tenant for tenant in PoolFile(file).tenants}
        if not offered:
            raise ValueError(f"{file}: it has no [[tenant]] to add")
        studies = self._read().studies
        for name in filter(studies.__contains__, offered):
            if differing := differences(studies[name], offered[name]):
                raise ValueError(
                    f"{file}: the pool has a tenant {name!r} already, with another {', '.join(differing)}; "
                    "change that one with 'mmt set', or give this one a new name"
                )
        new = {name: describe(tenant) for name, tenant in offered.items() if name not in studies}
        if new:
            self.change("add_tenants", tenants=list(new.values()))
        return list(new)

    def issue_token(self, holder: Actor) -> str:
        from mmt_scheduler.web.tokens import Tokens

        state = self._read()
        owner = state.study(holder.name).member if holder.role == "tenant" else None
        if holder.role == "member" and holder.name not in state.members:
            self.change("update_member", name=holder.name, changes={})
        with closing(Tokens(self._directory)) as tokens:
            return tokens.issue(holder, audit.local_actor(), None if owner is None else owner.name)

    def _read(self) -> PoolState:
        self._follower.catch_up()
        return self._follower.state

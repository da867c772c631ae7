"""A proposal is published whole, by one command at a time."""

import errno
import itertools
import re
import shutil
from pathlib import Path

import pytest

from liability_jobs import InputError, JobError, propose
from liability_jobs.agreement.propose import evidence, folder, switch
from liability_jobs.present.report.page import sealed_page
from liability_jobs.steps.read.agreement import read_agreement
from liability_jobs.storage.location import Location
from tests.jobs.agreement.propose.proposals import STEEP
from tests.support import manifest, snapshot

FEW = {"draws": 100, "spreads": [0.5]}
# Its parties have other names, so that no offer of one takes the place of an offer of the other.
RENAMED = STEEP.with_columns(STEEP[name].replace("i", "j") for name in STEEP.columns[:2])


class KilledError(BaseException):
    """Stands for a kill, which no handler of errors may see."""


def references(out):
    """Return the reference that each document in a proposal's folder bears."""
    found = {}
    for page in (*Path(out).glob("report.html"), *Path(out).glob("offers/*")):
        found[page.name] = re.search(r"([0-9A-F]{4}-){5}[0-9A-F]{4}", page.read_text())[0]
    if Path(out, "agreement.xlsx").exists():
        found["agreement"] = read_agreement(f"{out}/agreement.xlsx").about["reference"]
    return found


def kill_at(patch, number):
    """Stop at the step of this number, among those that remove files or move a document."""
    steps = itertools.count()

    def stopping(step, counts):
        def stop_or_go_on(location, *arguments):
            if counts(location) and next(steps) == number:
                raise KilledError
            return step(location, *arguments)

        return stop_or_go_on

    def is_document(file):
        return file.name.endswith((".html", ".xlsx"))

    removing = stopping(Location.remove_files, lambda place: place.name == "p")
    patch.setattr(Location, "remove_files", removing)
    patch.setattr(Location, "move_or_copy_to", stopping(Location.move_or_copy_to, is_document))


def test_a_kill_at_any_step_of_the_switch_leaves_no_mixture_and_the_next_command_finishes(cli):
    RENAMED.write_parquet("new.parquet")
    propose(STEEP, "old", **FEW)
    old = references("old")
    propose("new.parquet", "new", **FEW)
    new = references("new")
    for number in range(4 + len(new)):
        shutil.rmtree("p", ignore_errors=True)
        shutil.copytree("old", "p")
        with pytest.MonkeyPatch.context() as patch:
            kill_at(patch, number)
            with pytest.raises(KilledError):
                propose("new.parquet", "p", overwrite=True, **FEW)
        left = references("p")
        assert left.items() <= old.items() or left.items() <= new.items()
        assert "agreement" not in left or left == old
        propose("new.parquet", "p", **FEW)
        assert references("p") == new
    assert sorted(path.name for path in Path("p").iterdir()) == [
        "agreement.xlsx",
        "offers",
        "report.html",
        "runs",
    ]
    for run in Path("p/runs").glob("*-*/"):
        cli("verify", run)


def test_the_old_proposal_stays_whole_while_the_new_is_made_and_the_new_resumes(monkeypatch):
    propose(STEEP, "p", **FEW)
    before = snapshot("p/runs"), references("p")

    def die(*_):
        raise KilledError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(evidence, "find_terms", die)
        with pytest.raises(KilledError):
            propose(RENAMED, "p", overwrite=True, **FEW)
    assert (snapshot("p/runs"), references("p")) == before
    (staged,) = Path("p/_liability_work").glob("*/runs/view-0.5/summary/*")
    written_at = staged.stat().st_mtime_ns
    propose(RENAMED, "p", overwrite=True, **FEW)
    assert Path("p/runs/view-0.5/summary", staged.name).stat().st_mtime_ns == written_at


def test_a_second_command_is_turned_away_while_the_first_works(monkeypatch):
    find_terms = evidence.find_terms

    def meet_a_rival(*arguments):
        with pytest.raises(JobError, match="is writing this folder"):
            propose(RENAMED, "p", overwrite=True, **FEW)
        return find_terms(*arguments)

    monkeypatch.setattr(evidence, "find_terms", meet_a_rival)
    proposal = propose(STEEP, "p", **FEW)
    assert set(references("p").values()) == {proposal.reference}


def test_a_finished_proposal_keeps_its_pages_and_gets_back_those_that_are_gone():
    proposal = propose(STEEP, "p", **FEW)
    as_another_release_wrote_it = sealed_page(f"Agreement {proposal.reference}")
    Path(proposal.report).write_bytes(as_another_release_wrote_it)
    Path(proposal.offers["s"]).unlink()
    propose(STEEP, "p", **FEW)
    assert Path(proposal.report).read_bytes() == as_another_release_wrote_it
    assert Path(proposal.offers["s"]).exists()
    propose(STEEP, "p", overwrite=True, **FEW)
    assert Path(proposal.report).read_bytes() != as_another_release_wrote_it


def test_a_finished_proposal_is_kept_when_a_library_would_store_its_terms_otherwise(monkeypatch):
    reference = propose(STEEP, "p", **FEW).reference
    before = snapshot("p/runs")
    monkeypatch.setattr(folder, "table_bytes", lambda *_: pytest.fail("the terms were rewritten"))
    assert propose(STEEP, "p", **FEW).reference == reference
    assert snapshot("p/runs") == before


@pytest.mark.parametrize("path", ["runs/members.parquet", "runs/trial-0.5/_manifest.json"])
def test_a_users_file_where_a_run_would_go_is_not_replaced_unasked(path):
    Path("p", path).parent.mkdir(parents=True)
    Path("p", path).write_text("mine")
    with pytest.raises(InputError, match="is not part of this proposal"):
        propose(STEEP, "p", **FEW)
    assert Path("p", path).read_text() == "mine"


@pytest.fixture
def interrupted():
    """A proposal looks whole, but a killed command has left the journal that replaces it."""
    propose(STEEP, "p", **FEW)
    with pytest.MonkeyPatch.context() as patch:
        kill_at(patch, 0)
        with pytest.raises(KilledError):
            propose(RENAMED, "p", overwrite=True, **FEW)
    return references("p")


def test_an_edit_after_an_interruption_is_not_lost_unasked(interrupted):
    with open("p/offers/i.html", "a") as offer:
        offer.write("My note")
    with pytest.raises(InputError, match="was edited after an interrupted"):
        propose(RENAMED, "p", **FEW)
    assert references("p") == interrupted


def test_the_old_proposal_stays_if_the_new_one_was_cleared_away(interrupted):
    shutil.rmtree(next(Path("p/_liability_work").glob("proposal-*")) / "offers")
    propose(STEEP, "p", **FEW)
    assert references("p") == interrupted


def test_offers_may_lie_on_another_disk(monkeypatch):
    move = Location.move_or_copy_to

    def move_on_one_disk(source, target):
        if target.parent.name == "offers":
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        move(source, target)

    monkeypatch.setattr(Location, "move_or_copy_to", move_on_one_disk)
    propose(STEEP, "p", **FEW)
    assert set(references("p")) == {"agreement", "report.html", "i.html", "s.html"}


def test_a_journal_that_names_a_file_outside_the_proposal_is_not_carried_out():
    Path("mine.txt").write_text("mine")
    Path("p/_liability_work").mkdir(parents=True)
    journal = '{"stage": "proposal-0-0", "stale": ["runs/../../mine.txt"], "new": []}'
    Path("p/_liability_work/proposal.json").write_text(journal)
    with pytest.raises(InputError, match="is damaged"):
        switch.finish_switch(Location.of("p"), overwrite=True)
    assert Path("mine.txt").exists()


def test_the_trial_on_the_listed_losses_is_explained_from_the_published_agreement(cli):
    STEEP.write_parquet("n.parquet")
    propose("n.parquet", "p", **FEW)
    assert manifest("p/runs/trial-listed")["paths"]["shares"] == str(
        Path.cwd() / "p/agreement.xlsx#shares"
    )
    printed = cli("explain", "p/runs/trial-listed", "--agent=s", "--rule=designed")
    assert "where the weight comes from" in printed
    assert "What each mover with a choice would have paid" in printed


def test_a_proposal_is_replaced_on_s3(s3):
    propose(STEEP, "s3://books/p", **FEW)
    proposal = propose(RENAMED, "s3://books/p", overwrite=True, **FEW)
    s3.get("books/p", "p", recursive=True)
    assert set(references("p").values()) == {proposal.reference}
    assert not [path for path in s3.find("books/p") if "_liability_work" in path]

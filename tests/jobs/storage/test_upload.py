"""On S3, large files wait as open uploads, and publishing completes them."""

import shutil
import threading
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from liability_jobs.errors import JobError
from liability_jobs.steps.publish import errands
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.storage import atomic, upload
from liability_jobs.storage.location import Location
from tests.jobs.small_tasks import shrink_tasks
from tests.support import DEMO, assert_same_rows, manifest

OUT = "--out=s3://books/o"
RUN = "run", DEMO[0], "--draws=600", "--distribution=lognormal:1", "--tables=ledger,weights"
# Of that run, ledgers are larger than this, and weights smaller.
PART_BYTES = 4000


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(upload, "PART_BYTES", PART_BYTES)
    shrink_tasks(monkeypatch, 5e-4)


def open_uploads(s3):
    return {each["Key"]: each["UploadId"] for each in s3.list_multipart_uploads("books")}


def visible(s3):
    return [path for path in s3.find("books/o") if "/_liability_work/" not in path]


def clear_one_upload(s3):
    s3.abort_mpu("books", *min(open_uploads(s3).items()))


def stop_before_publishing(cli):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OutputFolder, "publish", lambda *_: None)
        cli(*RUN, OUT)


def assert_as_on_a_disk(cli, s3):
    shutil.rmtree("o", ignore_errors=True)
    s3.get("books/o", "o", recursive=True)
    cli(*RUN, "--out=local/o")
    assert_same_rows("o", "local/o")
    cli("verify", "o")


def refuse(monkeypatch, method, error, after=0):
    calls = count()

    def call(target, name, original=upload._call, **details):
        if name == method and next(calls) >= after:
            raise error
        return original(target, name, **details)

    monkeypatch.setattr(upload, "_call", call)


def test_files_of_every_size_around_a_part_are_stored_whole(s3):
    content = np.random.default_rng(0).bytes(3 * PART_BYTES)
    for size in (0, 1, PART_BYTES - 1, PART_BYTES, PART_BYTES + 1, 2 * PART_BYTES, len(content)):
        with atomic.create(Location.of("s3://books/file")) as sink:
            for piece in (content[: size // 3], b"", content[size // 3 : size]):
                sink.write(piece)
        assert s3.cat_file("books/file") == content[:size]
    assert not open_uploads(s3)


def test_nothing_is_seen_before_publishing_and_a_resume_takes_the_uploads_over(cli, s3):
    stop_before_publishing(cli)
    tasks = len(open_uploads(s3))
    assert tasks > 1
    assert not visible(s3)
    assert f"resumed: {tasks} of {tasks} " in cli(*RUN, OUT)
    assert_as_on_a_disk(cli, s3)
    assert {file["bytes"] > PART_BYTES for file in manifest("o")["files"]} == {True, False}
    assert not open_uploads(s3)


def test_a_task_whose_upload_was_cleared_is_done_again(cli, s3):
    stop_before_publishing(cli)
    tasks = len(open_uploads(s3))
    clear_one_upload(s3)
    stop_before_publishing(cli)
    assert len(open_uploads(s3)) == tasks - 1  # This time its file cannot be cleared.
    assert f"resumed: {tasks} of {tasks} " in cli(*RUN, OUT)
    assert_as_on_a_disk(cli, s3)


def test_a_role_that_may_not_list_parts_publishes_but_trusts_no_earlier_upload(
    cli, s3, monkeypatch
):
    stop_before_publishing(cli)
    clear_one_upload(s3)
    refuse(monkeypatch, "list_parts", PermissionError())
    assert "resumed" not in cli(*RUN, OUT)
    assert_as_on_a_disk(cli, s3)


def test_an_upload_cleared_during_an_overwrite_leaves_the_old_result(cli, s3, monkeypatch):
    def publish(*arguments, original=OutputFolder.publish):
        clear_one_upload(s3)
        original(*arguments)

    cli("run", *DEMO, OUT)
    before = s3.cat(visible(s3))
    with monkeypatch.context() as patch:
        patch.setattr(OutputFolder, "publish", publish)
        assert "has cleared the upload" in cli(*RUN, OUT, "--overwrite", code=1)
    assert s3.cat(visible(s3)) == before
    cli(*RUN, OUT, "--overwrite")
    assert_as_on_a_disk(cli, s3)


def test_a_switch_whose_uploads_were_cleared_since_is_not_begun(cli, s3, monkeypatch):
    cli("run", *DEMO, OUT)
    before = s3.cat(visible(s3))
    with monkeypatch.context() as patch:
        patch.setattr(OutputFolder, "_switch", lambda *_: None)
        cli(*RUN, OUT, "--overwrite")
    clear_one_upload(s3)
    assert "already complete" in cli("run", *DEMO, OUT)
    assert s3.cat(visible(s3)) == before


def test_an_altered_file_is_not_taken_for_its_cleared_upload(cli, s3, monkeypatch):
    def switch(*arguments, original=OutputFolder._switch):
        clear_one_upload(s3)
        original(*arguments)

    cli(*RUN, OUT)
    altered = min(s3.find("books/o/ledger"))
    s3.pipe_file(altered, bytes(s3.size(altered)))
    with monkeypatch.context() as patch:
        patch.setattr(OutputFolder, "_switch", switch)
        assert "is missing; run it again" in cli(*RUN, OUT, "--overwrite", code=1)
    assert not s3.exists("books/o/_SUCCESS")
    cli(*RUN, OUT, "--overwrite")
    assert_as_on_a_disk(cli, s3)


@pytest.mark.parametrize("method", ["upload_part", "complete_multipart_upload"])
def test_an_outage_halfway_is_made_good_by_the_same_command(cli, s3, monkeypatch, method):
    with monkeypatch.context() as patch:
        refuse(patch, method, ConnectionError("gone"), after=1)
        assert "gone" in cli(*RUN, OUT, code=1)
    assert not s3.exists("books/o/_SUCCESS")
    cli(*RUN, OUT)
    assert_as_on_a_disk(cli, s3)
    assert not open_uploads(s3)


@pytest.mark.parametrize("trouble", [None, "lost answers", "failed errands", "a lost cluster"])
def test_the_workers_publish_and_the_client_finishes_what_they_do_not(
    cli, s3, monkeypatch, trouble
):
    answers = []

    def run(calls):
        if trouble == "a lost cluster":
            raise JobError("the connection to the scheduler was lost")
        return [attempt(*call) for call in calls]

    def attempt(work):
        if trouble == "failed errands":
            work = [lambda: 1 / 0, *work[1:]]
        done = errands.attempt(work)
        answers.extend(done)
        return [False] * len(done) if trouble == "lost answers" else done

    def helpers(on_the_cluster, threads, original=errands.Helpers):
        def noted(calls):
            tasks = on_the_cluster(calls)
            answers.extend(is_done for task in tasks for is_done in task)
            return tasks

        return original(run if trouble else noted, threads)

    monkeypatch.setattr(errands, "_LEAST_IN_A_TASK", 1)
    monkeypatch.setattr(errands, "Helpers", helpers)
    cli(*RUN, OUT)
    assert_as_on_a_disk(cli, s3)
    assert not open_uploads(s3)
    assert not Path("o/_liability_work").exists()
    expected = {"failed errands": {True, False}, "a lost cluster": set()}
    assert set(answers) == expected.get(trouble, {True})


def test_a_worker_leaves_the_errands_that_get_no_answer(monkeypatch):
    monkeypatch.setattr(errands, "_PATIENCE_SECONDS", 0.2)
    answer = threading.Event()
    try:
        done = errands.attempt([lambda: None, answer.wait, lambda: False, lambda: True])
    finally:
        answer.set()
    assert done == [True, False, False, True]


def test_only_the_folders_own_lost_uploads_are_aborted(cli, s3):
    others = {"o/notes.bin", "o2/ledger/part-00000-00000000.parquet"}
    for key in (*others, "o/ledger/part-00000-00000000.parquet"):
        s3.call_s3("create_multipart_upload", Bucket="books", Key=key)
    cli(*RUN, OUT)
    assert set(open_uploads(s3)) == others

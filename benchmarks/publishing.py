"""Publishing a large result on a slow store, with 100 workers to help."""

import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import msgspec
import numpy as np

from benchmarks.commands import untimed
from benchmarks.measure import each_round, judged, report, seconds
from benchmarks.samples import DEMO
from benchmarks.sizes import size
from benchmarks.store import cluster_on_minio, kinds, settings_for
from liability_jobs.model.manifest import Manifest
from liability_jobs.model.receipts import StoredFile
from liability_jobs.steps.publish.errands import Helpers, attempt
from liability_jobs.steps.publish.folder import OutputFolder, work_name
from liability_jobs.storage import atomic, upload
from liability_jobs.storage.location import Location, side_by_side

_WORKERS = 100
# An hourglass with 10,000 full scenarios gives so many files, of which some wait as uploads.
_FILES = 10
_UPLOADS = 3
_CONTENT = b"ab"


def publishing(folder):
    """Compare publishing with the workers' help to the client doing it alone.

    One machine cannot hold 100 workers. So their tasks run one after another, and of each step only
    the slowest task is counted. The files have two bytes each, as the store moves their data.
    """
    hourglasses = size(250, tiny=7)
    untimed("run", *DEMO, "--out", folder / "demo")
    manifest = msgspec.convert(json.loads((folder / "demo/_manifest.json").read_text()), Manifest)
    # The client has a process of its own, so that it does not share a GIL with the proxy.
    spawning = multiprocessing.get_context("spawn")
    helped = []
    alone = []
    with (
        cluster_on_minio(folder) as (proxy, store, _),
        ProcessPoolExecutor(1, spawning, _set_up, [settings_for(proxy)]) as client,
    ):
        for number in each_round(3):
            for has_help, times in ((False, alone), (True, helped)):
                out = Location("s3://", f"books/{number}-{has_help}")
                proxy.delay = 0
                staged = client.submit(_stage, out, manifest, hourglasses * _FILES).result()
                proxy.delay = 0.02
                proxy.forget()
                times.append(client.submit(_time, out, *staged, has_help).result())
                requests = list(proxy.requests)
                assert store.exists(f"{out.path}/_SUCCESS")
    report(f"publishing {hourglasses} hourglasses : the client alone", helped, alone)
    print(f"    {np.median(helped):.1f} s{judged(5, np.median(helped) < 5)}")
    print(f"    {len(requests):,} requests: {kinds(requests)}")


def _set_up(settings):
    os.environ.update(settings)


def _stage(out, manifest, count):
    """Store files as the tasks of a job would, and return its manifest, work folder and files."""
    run = work_name(manifest.identity)
    record = manifest.files[0]

    def stage(number):
        file = StoredFile(f"solve-{number}.{record.table}", "sha256", len(_CONTENT))
        file.path = f"{record.table}/part-{number}.parquet"
        if number % _FILES < _UPLOADS:
            file.upload = _open_upload(out / file.path)
        else:
            atomic.write(OutputFolder(out).work / run / file.name, _CONTENT)
        return file

    files = side_by_side(stage, range(count))
    records = [msgspec.structs.replace(record, path=file.path, bytes=file.size) for file in files]
    return msgspec.structs.replace(manifest, files=records), run, files


def _open_upload(target):
    bucket, key, _ = target.fs.split_path(target.key)
    place = {"Bucket": bucket, "Key": key}
    place["UploadId"] = target.fs.call_s3("create_multipart_upload", **place)["UploadId"]
    part = target.fs.call_s3("upload_part", **place, PartNumber=1, Body=_CONTENT)
    return upload.OpenUpload(place["UploadId"], [{"PartNumber": 1, "ETag": part["ETag"]}])


def _time(out, manifest, run, files, has_help):
    """Return the seconds of publishing, without those that the workers would spend side by side."""
    overlaps = []

    def in_turn(calls):
        answers = []
        times = [seconds(lambda call=call: answers.append(attempt(*call))) for call in calls]
        overlaps.append(sum(times) - max(times))
        return answers

    folder = OutputFolder(out, Helpers(in_turn, lambda: _WORKERS) if has_help else None)
    return seconds(lambda: folder.publish(manifest, run, files)) - sum(overlaps)

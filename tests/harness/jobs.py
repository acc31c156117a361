"""Jobs that stay in mid-flight for as long as a test needs, and many jobs at once."""

import signal

from .data import KIB

# At this rate a few MiB outlast any test, and the first step is taken at once.
CRAWL = 8 * KIB


def start_crawling(rig, *namespaces, **options):
    """The ID of a job that has moved some data. finish() lets it run."""
    job_id = rig.submit(*namespaces, rate=CRAWL, **options)
    rig.daemon.wait_job(job_id, lambda job: job["bytes_done"] > 0)
    return job_id


def start_slowly(daemon, *names, **options):
    """A job that has begun and would take minutes; finish() lets it go."""
    job = daemon.submit(*names, rate="16KiB/s", **options)
    daemon.wait_job(job, lambda seen: seen["bytes_done"] or seen["state"] == "failed")
    assert daemon.job(job)["state"] == "running", daemon.job(job)
    return job


def finish(daemon, job_id):
    """Lifts the job's rate, and returns it once it is done."""
    daemon.call("SetRate", id=job_id, rate=0)
    return wait_done(daemon, job_id)


def wait_done(daemon, job_id):
    __tracebackhide__ = True
    job = daemon.wait(job_id)
    assert job["state"] == "done", job
    return job


def wait_note(daemon, job_id, words):
    return daemon.wait_job(job_id, lambda job: words in job.get("note", ""))


def request(rig, source, destination, **parameters):
    """The parameters of a Copy call."""
    return {"source": rig.name(source), "destinations": [rig.name(destination)], **parameters}


def pipeline(connection, method, calls, window=64):
    """Sends the calls without waiting for each reply, and returns the raw replies."""
    replies = []
    for sent, parameters in enumerate(calls, 1):
        connection.send(method, parameters)
        if sent - len(replies) >= window:
            replies.append(connection.receive())
    return replies + [connection.receive() for _ in range(len(calls) - len(replies))]


def submit_all(connection, calls):
    """The IDs of pipelined Copy calls."""
    replies = pipeline(connection, "Copy", calls)
    assert not [reply for reply in replies if "error" in reply]
    return [reply["parameters"]["job"]["id"] for reply in replies]


def together(daemon, *calls):
    """The jobs in the replies to (method, parameters) calls that the daemon finds all at once."""
    with daemon.connect() as connection:
        daemon.signal(signal.SIGSTOP)
        try:
            for method, parameters in calls:
                connection.send(method, parameters)
        finally:
            daemon.signal(signal.SIGCONT)
        return [connection.receive()["parameters"]["job"] for _ in calls]

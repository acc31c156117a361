"""What a rig's daemon believes is attached, and waiting until it believes something else."""

from .varlink import VarlinkError
from .wait import wait_for

NO_POLLING = ("--poll-interval", "0")


def controllers(rig):
    return rig.daemon.call("ListControllers")["controllers"]


def namespace(rig, nsid):
    """As `list` shows it; empty if it is not there."""
    listed = rig.daemon.call("ListNamespaces")["namespaces"]
    return next((each for each in listed if each["nsid"] == nsid), {})


def wait_namespace(rig, nsid, **wanted):
    wanted = {"usable": True, **wanted}.items()
    wait_for(lambda: wanted <= namespace(rig, nsid).items(), f"NSID {nsid} to have {wanted}")


def wait_ready(rig):
    wait_for(lambda: all(each["ready"] for each in controllers(rig)), "ready controllers")


def explained(rig, source, destination):
    """The path that `explain` gives, or the name of its error."""
    try:
        return rig.daemon.call("Explain", source=rig.name(source),
                               destinations=[rig.name(destination)])["path"]
    except VarlinkError as error:
        return error.name


def wait_explained(rig, source, destination, answer):
    wait_for(lambda: explained(rig, source, destination) == answer,
             f"explain of {source} to {destination} to say {answer}")


def submit_in_steps(rig, source, destination, **parameters):
    """Submits a job of small commands, one at a time, so that it can be caught between them."""
    steps = {"command_bytes": 64 << 10, "depth": 1, **parameters}
    return rig.daemon.call("Copy", source=rig.name(source), destinations=[rig.name(destination)],
                           **steps)["job"]["id"]

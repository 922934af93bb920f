"""What a child process runs. It cannot import a test module."""

from pipeline.store.publish import publish


def publish_when_ready(told, db, results):
    told.send("ready")
    publish(db, results)

import threading

from threadpoolctl import threadpool_info, threadpool_limits

from nestrisk.pipeline.cluster.native_threads import single_threaded


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_setting_returns_only_when_the_last_of_overlapping_tasks_ends():
    entered, leave = threading.Event(), threading.Event()

    def task():
        with single_threaded():
            entered.set()
            leave.wait()

    other = threading.Thread(target=task)
    with threadpool_limits(3):
        with single_threaded():
            other.start()
            entered.wait()
        during = threads()
        leave.set()
        other.join()
        assert (during, threads()) == ({1}, {3})

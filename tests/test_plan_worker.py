from brp_ryu.control.messages import PlanJob
from brp_ryu.plan_worker import PlanWorker
from brp_ryu.routing import Edge

RING = PlanJob([Edge(n, (n + 1) % 4, 10, n) for n in range(4)], 0, "duplex", 256)


def test_the_worker_survives_a_bad_job_and_its_own_death():
    worker = PlanWorker()
    try:
        assert worker.run(RING).solutions[0].optimum == 20
        failed = worker.run(PlanJob(RING.edges, 99, "duplex", 256))
        assert not failed.solutions and failed.error
        worker._running[0].kill()
        assert "the planning process failed" in worker.run(RING).error
        assert worker.run(RING).solutions[0].optimum == 20
    finally:
        worker.stop()

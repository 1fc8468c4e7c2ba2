NODE_THAT_CANNOT_CLOSE = """
import sys, threading
from netsynth_ros.ros.runtime import OK, SteppedNode, run

class Stuck(SteppedNode):
    def step(self):
        self.diagnose(OK, "running")

    def close(self):
        threading.Thread(target=threading.Event().wait).start()  # Python waits for it at exit

sys.exit(run(lambda: Stuck("stuck")))
"""


def test_a_node_that_hangs_while_it_closes_says_where_and_ends(stage):
    script = stage.folder / "stuck.py"
    script.write_text(NODE_THAT_CANNOT_CLOSE)
    process = stage.start(str(script))
    stage.says("running", "stuck")
    process.terminate()
    assert process.wait(timeout=30) == 1
    assert "in wait" in process.log.read_text()

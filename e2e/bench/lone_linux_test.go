//go:build bench

package bench

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// loneController is a controller's process on loopback, with no real agent.
type loneController struct {
	pid        int
	gnmi, http string
	nats       *nats.Conn
}

// startLoneController returns once the controller's NATS server answers.
func startLoneController(b *testing.B, flags ...string) *loneController {
	gnmiAddr, freeGNMI := deafAddress(b)
	natsAddr, freeNATS := deafAddress(b)
	httpAddr, freeHTTP := deafAddress(b)
	freeGNMI()
	freeNATS()
	freeHTTP()
	cmd := exec.Command(rig.Binary(b), append([]string{
		"controller", "--insecure", "--state-dir", b.TempDir(), "--log-level", "error",
		"--listen", gnmiAddr, "--nats-listen", natsAddr, "--http", httpAddr, "--web", "off",
	}, flags...)...)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread() // The death signal comes when the thread that forked ends.
	b.Cleanup(runtime.UnlockOSThread)
	rig.Check(b, cmd.Start())
	b.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() }) // Being killed is its error.
	c := &loneController{pid: cmd.Process.Pid, gnmi: gnmiAddr, http: httpAddr}
	rig.Eventually(b, func() (err error) {
		c.nats, err = nats.Connect(natsAddr)
		return err
	})
	b.Cleanup(c.nats.Close)
	return c
}

// metrics returns the controller's own series, without their prefix. There are none
// until it serves them.
func (c *loneController) metrics() map[string]int {
	response, err := http.Get("http://" + c.http + "/metrics")
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	all := map[string]int{}
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		var series string
		var value int
		if _, err := fmt.Sscanf(lines.Text(), "pathpulse_controller_%s %d", &series, &value); err == nil {
			all[series] = value
		}
	}
	return all
}

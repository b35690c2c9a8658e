//go:build interop && linux

package vm

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// startFRR runs zebra and more of FRR's daemons, with their files where a real
// router has them, so that vtysh needs no options.
func (r router) startFRR(daemons ...string) {
	r.t.Helper()
	r.ownFolders("/etc/frr", "/run/frr", "/var/lib/pathpulse")
	r.sh("touch /etc/frr/vtysh.conf /etc/frr/frr.conf; chown -R frr:frr /etc/frr /run/frr")
	for _, daemon := range append([]string{"zebra"}, daemons...) {
		p := r.Start(r.Command(rig.Tool(r.t, "/usr/lib/frr/"+daemon, "frr"), "--log", "stdout", "--log-level", "warnings", "--vty_port", "0"))
		p.Await(func() error {
			return r.Do(func() error {
				_, err := os.Stat("/run/frr/" + daemon + ".vty")
				return err
			})
		})
	}
}

// configure gives FRR lines of config.
func (r router) configure(format string, args ...any) {
	r.t.Helper()
	r.sh("vtysh -f %s", r.WriteFile("change.conf", fmt.Sprintf(format, args...)+"\n"))
}

// show decodes the JSON of one of FRR's show commands.
func (r router) show(what string, into any) {
	r.t.Helper()
	out := r.sh("vtysh -c 'show %s json'", what)
	if err := json.Unmarshal([]byte(out), into); err != nil {
		r.t.Fatalf("show %s: %v: %s", what, err, out)
	}
}

// pushes returns the labels of the kernel's route to a router's loopback.
func (r router) pushes(to router) (labels string, err error) {
	r.t.Helper()
	route := r.sh("ip route show %s", to.loopback())
	if _, after, found := strings.Cut(route, "encap mpls"); found {
		return strings.Fields(after)[0], nil
	}
	return "", fmt.Errorf("the route of %s to %s has no label: %q", r.Name, to.Name, route)
}

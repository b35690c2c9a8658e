package cli

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/doctor"
)

// installHere has the doctor take the working directory for that of the package.
func installHere(t *testing.T) {
	isolate(t)
	old := settingsDir
	settingsDir = "."
	t.Cleanup(func() { settingsDir = old })
}

// finds wants the statuses of some checks, each named as "SUBJECT CHECK".
func (o outcome) finds(want map[string]doctor.Status) {
	o.t.Helper()
	var findings []doctor.Finding
	if err := json.Unmarshal([]byte(o.stdout), &findings); err != nil {
		o.t.Fatal(err)
	}
	got := map[string]doctor.Status{}
	for _, f := range findings {
		got[f.Subject+" "+f.Check] = f.Status
	}
	for check, status := range want {
		if got[check] != status {
			o.t.Errorf("%s is not %q in %s", check, status, o.stdout)
		}
	}
}

func TestDoctorKnowsARunningController(t *testing.T) {
	installHere(t)
	_, log := background(t, "controller", "--state-dir", "state", "--listen", "127.0.0.1:0", "--nats-listen", "127.0.0.1:0", "--web", "off")
	addrs := regexp.MustCompile(`gnmi=(\S+) nats=(\S+)`).FindStringSubmatch(log.await(t, "gnmi="))
	write(t, "controller.yaml", fmt.Sprintf("state-dir: state\nlisten: %s\nnats-listen: %s\nweb: off", addrs[1], addrs[2]))
	pathpulse(t, "doctor", "controller").mentions("controller state-dir ok the controller is running", "controller listen ok", "controller nats-listen ok")
	pathpulse(t, "doctor", "controller", "--settings", "controller.yaml", "--state-dir", "other", "-o", "json").exits(exitFailure).
		finds(map[string]doctor.Status{"controller listen": doctor.Failed, "controller web": ""})

	pathpulse(t, "enrol", "agent", "pe1", "--state-dir", "state", "--out", "tls").succeeds()
	write(t, "agent.yaml", "state-dir: agent\nlisten: 127.0.0.1:0\ntls-dir: tls\nhook: missing\nnats: "+addrs[2])
	pathpulse(t, "doctor", "-o", "json").exits(0).finds(map[string]doctor.Status{"controller certificate": doctor.OK, "agent settings": doctor.Warning})
	t.Setenv("PATHPULSE_AGENT_NAME", "pe1")
	pathpulse(t, "doctor", "agent", "-o", "json").exits(exitFailure).
		finds(map[string]doctor.Status{"agent certificate": doctor.OK, "agent nats": doctor.OK, "agent hook": doctor.Failed})
}

func TestDoctorWithoutDaemons(t *testing.T) {
	installHere(t)
	pathpulse(t, "doctor").mentions("SUBJECT CHECK STATUS DETAIL machine")
	write(t, "agent.yaml", "lisen: x")
	pathpulse(t, "doctor").exits(exitFailure).anyway().mentions(`agent settings failed "lisen": there is no such setting; did you mean "listen"? (agent.yaml:1) -> correct it`)
	for args, want := range map[string]string{
		"agent --name a --hook-timeout 0s":                "timeout must be more than 0",
		"agent --name a --management-vrf mgmt/0":          `management VRF "mgmt/0": a name has`,
		"controller --session-metrics":                    "give --http an address",
		"controller --nats tls:// --nats-listen :badport": "exclude each other",
	} {
		pathpulse(t, strings.Fields("doctor "+args+" --state-dir s --listen 127.0.0.1:0")...).exits(exitFailure).anyway().mentions(want)
	}
	pathpulse(t, "doctor", "agnet").exits(exitUsage).fails("pathpulse doctor agent")
}

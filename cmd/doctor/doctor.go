// Package doctor finds what would keep an agent, a controller or the lab from
// working on this machine, and says how to mend it. It leaves nothing behind, and dials
// only the NATS servers that a daemon's settings name.
package doctor

import (
	"context"
	"fmt"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// Status is the verdict of a check.
type Status string

// The verdicts.
const (
	OK Status = "ok"
	// Warning is for what limits a feature, will break later, or cannot be judged.
	Warning Status = "warning"
	Failed  Status = "failed"
)

// Finding is the result of one check.
type Finding struct {
	// Subject is "machine", "agent" or "controller".
	Subject string `json:"subject"`
	Check   string `json:"check"`
	Status  Status `json:"status"`
	Detail  string `json:"detail"`
	Remedy  string `json:"remedy,omitzero"`
}

func ok(check, format string, args ...any) Finding {
	return Finding{Check: check, Status: OK, Detail: fmt.Sprintf(format, args...)}
}

func warning(check, detail, remedy string) Finding {
	return Finding{Check: check, Status: Warning, Detail: detail, Remedy: remedy}
}

func failed(check, detail, remedy string) Finding {
	return Finding{Check: check, Status: Failed, Detail: detail, Remedy: remedy}
}

// mild turns a failure into a warning.
func (f Finding) mild() Finding {
	if f.Status == Failed {
		f.Status = Warning
	}
	return f
}

func about(subject string, findings []Finding) []Finding {
	for i := range findings {
		findings[i].Subject = subject
	}
	return findings
}

// Daemon is what the settings of an agent or a controller ask of the machine.
type Daemon struct {
	Role pki.Role
	// Name is an agent's.
	Name, StateDir, TLSDir string
	Insecure               bool
	Ports                  []Port
	Files                  []File
	// NATS has the URLs that the daemon dials, with commas between.
	NATS string
	// PacketPath is an agent's, and empty for auto.
	PacketPath bus.PacketPath
	// TryKernel is for an agent. Without it, the packet path is left out.
	TryKernel KernelTrial
	// VRF is an agent's management VRF, or nil.
	VRF *vrf.VRF
}

// KernelTrial sets the kernel's packet path up as an agent does, takes it down again,
// and returns why it does not work.
type KernelTrial func() error

// Machine checks what needs no settings. Without a trial, it leaves the packet path out.
func Machine(try KernelTrial) []Finding { return about("machine", checkMachine(try)) }

// Examine checks a daemon, which may be running.
func Examine(ctx context.Context, d Daemon) []Finding {
	life := d.life()
	var findings []Finding
	if d.Role == pki.Agent {
		findings = checkRouter(life, d.PacketPath, d.TryKernel)
	}
	var identity *pki.Identity
	asOwnerOf(d.StateDir, func(user string) {
		findings = append(findings, d.checkStateDir(life, user))
		for _, file := range d.Files {
			if file.Path != "" {
				findings = append(findings, file.check(user))
			}
		}
		var certificate Finding
		identity, certificate = d.checkCertificate(user)
		findings = append(findings, certificate)
	})
	if d.VRF != nil {
		findings = append(findings, checkVRF(d.VRF))
	}
	findings = append(findings, d.checkPorts(life)...)
	findings = append(findings, d.checkNATS(ctx, identity)...)
	return about(string(d.Role), findings)
}

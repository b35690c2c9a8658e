package netstate

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// mplsSetting reports whether a sysctl under net.mpls is other than zero, and whether
// the kernel has it.
func mplsSetting(name ...string) (on, exists bool) {
	value, err := os.ReadFile(filepath.Join("/proc/sys/net/mpls", filepath.Join(name...)))
	return err == nil && string(bytes.TrimSpace(value)) != "0", err == nil
}

// refreshLabels reads the label table again if it is stale. No message says that the
// table has been given a size, so that is always looked at.
func (k *Kernel) refreshLabels(stale bool) error {
	switches, exists := mplsSetting("platform_labels")
	if !exists {
		k.labels = nil
		return nil
	}
	if !stale && k.labels != nil && switches == k.labels.Switches() {
		return nil
	}
	entries, err := whole(k.dumpLabels)
	if err != nil {
		return fmt.Errorf("read the label table: %w", err)
	}
	table := &frame.LabelTable{Entries: entries}
	if switches {
		table.Inputs = map[int32]bool{}
		for index, l := range k.byIndex {
			table.Inputs[index], _ = mplsSetting("conf", l.name, "input")
		}
	}
	k.labels = table
	return nil
}

func (k *Kernel) dumpLabels() (map[mpls.Label][]frame.Hop, error) {
	entries := map[mpls.Label][]frame.Hop{}
	return entries, k.fib.routes(unix.NLM_F_DUMP, unix.RtMsg{Family: unix.AF_MPLS}, func(e *fibEntry) {
		if e.label >= mpls.FirstOrdinary {
			entries[e.label] = k.named(e.hops)
		}
	})
}

// Labels returns the label table. It is the same value until the table may have changed.
func (k *Kernel) Labels() *frame.LabelTable { return k.labels }

package monitor

import "github.com/pathpulse/pathpulse/controller/internal/selfcheck"

// ShowDuplicates replaces the nodes' agent-error. Each fault's subject is a node.
func (m *Monitor) ShowDuplicates(faults []selfcheck.Fault) {
	causes := map[string]string{}
	for _, f := range faults {
		causes[f.Subject] = f.Cause
	}
	for name, n := range m.network.nodes {
		if n.duplicate != causes[name] {
			n.duplicate = causes[name]
			m.tree.putNode(n)
		}
	}
}

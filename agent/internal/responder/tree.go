package responder

import (
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// addressedHere applies the P2MP Responder Identifier (RFC 6425 §3.2). Only the router that has
// the address knows that it lies on the way there. On an mLDP or SR tree not even that one is to
// answer (RFC 9961 §3.1.1).
func (rs *Responder) addressedHere(r *Request) bool {
	if !r.Responder.Address.IsValid() || len(r.FECs) == 0 {
		return true
	}
	switch r.FEC().(type) {
	case lspping.MLDP, lspping.SRTree:
		if r.Responder.OnPath {
			return false
		}
	}
	return rs.options.Routes.IsLocal(r.Responder.Address)
}

// budMappings returns the branches of a tail that passes its tree on, if the request asks for
// them. One that names the router as an egress does not (RFC 6425 §4.2.1.3).
func (rs *Responder) budMappings(r *Request) []lspping.Mapping {
	if _, isTree := r.FEC().(lspping.Tree); !isTree || len(r.Mappings) == 0 || r.Responder.OnPath {
		return nil
	}
	label := r.Came.Innermost()
	entry := rs.options.Routes.Transit(rs.config, label)
	if entry == nil {
		return nil
	}
	mappings := rs.mappings(r, label, entry)
	for i := range mappings {
		mappings[i].Code, mappings[i].Subcode = lspping.LabelSwitched, 1
	}
	return mappings
}

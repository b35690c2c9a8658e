package exporter

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func (a Agent) readCertificates(_ *yangtree.Node, emit metrics.Emit) {
	var own, authority time.Time
	if a.Identity != nil {
		path := a.Identity.Own().Path
		own = path[0].NotAfter
		if len(path) > 1 {
			authority = pki.Certificate{Path: path[1:]}.Expires()
		}
	}
	emit(metrics.Expiry(own, !own.IsZero()), "own")
	emit(metrics.Expiry(authority, !authority.IsZero()), "authority")
}

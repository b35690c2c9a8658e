package exporter

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/certwatch"
	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func (c Controller) readCertificates(_ *yangtree.Node, emit metrics.Emit) {
	for _, kind := range certwatch.Kinds {
		when, known := time.Time{}, false
		if c.Certificates != nil {
			when, known = c.Certificates.Earliest(kind)
		}
		emit(metrics.Expiry(when, known), string(kind))
	}
}

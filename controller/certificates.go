package controller

import (
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/certwatch"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

func (c *core) newCertificateWatcher(config Config) *certwatch.Watcher {
	return certwatch.New(certwatch.Config{
		Identity: c.identity, Name: config.Name, Log: c.log,
		NATS:     strings.Fields(strings.ReplaceAll(config.NATS, ",", " ")),
		Agents:   c.fleet.addresses,
		Peers:    c.peers.Others,
		Announce: c.peers.SetCertificates,
		Report:   func(faults []selfcheck.Fault) { c.reportFaults(selfcheck.Certificate, faults) },
	})
}

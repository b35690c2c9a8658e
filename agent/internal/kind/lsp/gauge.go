package lsp

import (
	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

var _ gauge.LSP = (*ingress)(nil)

// ProbeWay implements gauge.Probed.
func (s *ingress) ProbeWay() gauge.Way {
	return gauge.Way{Wrapping: s.Spec().Send, Node: s.Report().Peer}
}

// Targets implements gauge.LSP.
func (s *ingress) Targets() []lspping.FEC { return s.config.Targets() }

// Aim implements gauge.LSP.
func (s *ingress) Aim() echo.Aim { return s.aim }

// AnswerWay implements gauge.Answering. Answers take the session's reverse path, if it has one.
func (s *egress) AnswerWay(came *frame.Arrival, _ int32) (frame.Wrapping, bool) {
	return s.Spec().Send, !came.OnLink() && came.IP.Src == s.key.ingress
}

package controller

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const eastLost = "/network/lsps[name=east]/state/loss/return/lost-packets"

// Take implements natsbus.Measurer. The agent measures only once it is given a count.
func (a *fakeAgent) Take() ([]bus.Measurement, bool) {
	lost := a.lost.Load()
	return []bus.Measurement{{Kind: bus.LSPIngress, Name: "east", Loss: bus.Loss{Run: 1, Received: 1e9, Lost: lost}}}, lost > 0
}

// Repeat implements natsbus.Measurer.
func (*fakeAgent) Repeat() {}

// refusalLog notes an agent's warning that NATS refuses its measurements.
type refusalLog struct {
	slog.Handler
	refused *atomic.Bool
}

func (refusalLog) Enabled(context.Context, slog.Level) bool { return true }

func (l refusalLog) Handle(_ context.Context, r slog.Record) error {
	if strings.Contains(r.Message, "refuses our measurements") {
		l.refused.Store(true)
	}
	return nil
}

func TestMeasurementsReachTheStateAndAReader(t *testing.T) {
	for name, move := range map[string]func(*site){
		"embedded": func(*site) {},
		"outside":  func(s *site) { s.moveToOutsideServer(shippedUsers, "") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			move(s)
			conn := must(s.connectAs(s.issue(pki.ReadOnly, "collector")))
			live := must(conn.SubscribeSync("pathpulse.v1.measurements.*"))
			s.pe1.lost.Store(7)
			s.await(eastLost, "7")
			s.await("/sessions/session[node=pe1][kind=lsp-ingress][name=east]/lost-packets", "7")

			heard := must(live.NextMsg(timeout))
			if m := must(bus.DecodeMeasurements(heard.Subject, heard.Data)); m.Ends[0].Loss.Lost != 7 {
				t.Errorf("the reader hears %+v", m)
			}
			eventually(t, "the reader to find them in their stream", func() bool {
				stream, err := must(jetstream.New(conn)).Stream(t.Context(), bus.MeasurementStream)
				if err == nil {
					_, err = stream.GetLastMsgForSubject(t.Context(), heard.Subject)
				}
				return err == nil
			})
		})
	}
}

func TestAServerThatRefusesMeasurementsStillCarriesAllElse(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(firstReleaseUsers, "")
	s.pe1.lost.Store(7)
	eventually(t, "the agent to say that it is refused", s.pe1.refused.Load)
	s.pe1.set(bus.Down, bus.PeerDown)
	s.await(eastStatus, "down")
	s.pe1.set(bus.Up, "")
	s.await(eastStatus, "up")
	if got := s.get(eastLost); got != nil {
		t.Errorf("the server let %s through", got.Value())
	}
}

func TestOnlyTheSignedMeasurementsOfANameThatWasRevokedCount(t *testing.T) {
	s := newSite(t)
	s.moveToOutsideServer(shippedUsers, "")
	must(pki.RevokeName(s.dir, pki.Peer{Name: "pe1", Role: pki.Agent}))
	s.await(pe1Status, "silent")
	s.enrolAgain(s.pe1)
	s.await(eastStatus, "up")

	// If this counted, its number would keep out all that follow.
	unsigned := bus.Measurements{Version: bus.Version, Node: "pe1", BootID: "1", Seq: 1 << 40}
	conn := must(s.connectAs(s.pe1.identity))
	must(0, conn.Publish(unsigned.Subject(), must(unsigned.Encode())))
	must(0, conn.Flush())
	s.pe1.lost.Store(7)
	s.await(eastLost, "7")
}

func TestAStandbyHasTheFiguresAndGoesOnWithThemAsLeader(t *testing.T) {
	first, second := newCluster(t)
	first.pe1.lost.Store(7)
	first.await(eastLost, "7")
	second.await(eastLost, "7")
	first.stop()
	second.awaitRole("second", "leader")
	first.pe1.lost.Store(8)
	second.await(eastLost, "8")
}

// Package sessionstate renders a session end, as the bus carries it, as an entry
// of the /sessions list that agents and controllers both serve.
package sessionstate

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Path returns the path of a session end's entry.
func Path(node string, kind bus.Kind, name string) yangtree.Path {
	return yangtree.Path{{Name: "sessions"}}.Child("session", "node", node, "kind", string(kind), "name", name)
}

// Model returns a session end's entry. A name that the model lacks, such as a
// reason from a newer agent, leaves its leaf out.
func Model(node string, s bus.Session) *model.PathpulseSessions_Sessions_Session {
	return &model.PathpulseSessions_Sessions_Session{
		Node:                &node,
		Kind:                yangleaf.Enum[model.E_PathpulseSessions_SessionKind](s.Kind),
		Name:                &s.Name,
		State:               yangleaf.Enum[model.E_PathpulseSessions_SessionState](s.State),
		Reason:              yangleaf.Enum[model.E_PathpulseSessions_DownReason](s.Reason),
		Detail:              yangleaf.Optional(s.Detail),
		Stalled:             yangleaf.Optional(s.Stalled),
		LastChange:          yangleaf.Time(s.LastChange),
		DownCount:           &s.DownCount,
		Diagnostic:          yangleaf.Enum[model.E_IanaBfdTypes_Diagnostic](s.Diagnostic),
		RemoteState:         yangleaf.Enum[model.E_PathpulseSessions_SessionState](s.RemoteState),
		RemoteDiagnostic:    yangleaf.Enum[model.E_IanaBfdTypes_Diagnostic](s.RemoteDiagnostic),
		LocalDiscriminator:  yangleaf.Optional(s.LocalDiscriminator),
		RemoteDiscriminator: yangleaf.Optional(s.RemoteDiscriminator),
		LocalAddress:        address(s.LocalAddress),
		RemoteAddress:       address(s.RemoteAddress),
		SourcePort:          yangleaf.Optional(s.SourcePort),
		Interface:           yangleaf.Optional(s.Interface),
		NextHop:             address(s.NextHop),
		Fec:                 yangleaf.Optional(s.FEC),
		Labels:              yangleaf.Optional(s.Labels),
		Binding:             yangleaf.Optional(s.Binding),
		Authentication:      yangleaf.Enum[model.E_IanaBfdTypes_AuthType](s.Authentication),
		PacketPath:          yangleaf.Enum[model.E_PathpulseSessions_PacketPath](s.PacketPath),
		PacketPathDetail:    yangleaf.Optional(s.PacketPathDetail),
		Timers: &model.PathpulseSessions_Sessions_Session_Timers{
			DesiredMinTxInterval:  yangleaf.Optional(s.Timers.DesiredMinTx),
			RequiredMinRxInterval: yangleaf.Optional(s.Timers.RequiredMinRx),
			Multiplier:            yangleaf.Optional(s.Timers.Multiplier),
			SlowedTo:              yangleaf.Optional(s.Timers.SlowedTo),
			NegotiatedTxInterval:  yangleaf.Optional(s.Timers.NegotiatedTx),
			NegotiatedRxInterval:  yangleaf.Optional(s.Timers.NegotiatedRx),
			RemoteMultiplier:      yangleaf.Optional(s.Timers.RemoteMultiplier),
			DetectionTime:         yangleaf.Optional(s.Timers.DetectionTime),
		},
		Verification: &model.PathpulseSessions_Sessions_Session_Verification{
			Result:     yangleaf.Enum[model.E_PathpulseSessions_VerificationResult](s.Verification.Result),
			ReturnCode: yangleaf.Optional(s.Verification.ReturnCode),
			Responder:  address(s.Verification.Responder),
			Detail:     yangleaf.Optional(s.Verification.Detail),
		},
		Reverse: &model.PathpulseSessions_Sessions_Session_Reverse{
			Path:   yangleaf.Optional(s.Reverse.Path),
			Status: yangleaf.Enum[model.E_PathpulseTypes_ReverseStatus](s.Reverse.Status),
			Detail: yangleaf.Optional(s.Reverse.Detail),
		},
		Route: yangleaf.Optional(s.Route), ArrivalTtl: yangleaf.Optional(s.ArrivalTTL),
		Pseudowire: &model.PathpulseSessions_Sessions_Session_Pseudowire{
			CcType:    yangleaf.Optional(s.Pseudowire.CCType),
			CvType:    yangleaf.Enum[model.E_PathpulseVccv_CvType](s.Pseudowire.CVType),
			Defect:    yangleaf.Enum[model.E_PathpulseVccv_Defect](s.Pseudowire.Defect),
			Circuit:   yangleaf.Enum[model.E_PathpulseVccv_CircuitState](s.Pseudowire.Circuit),
			Bandwidth: yangleaf.Optional(s.Pseudowire.Bandwidth),
		},
		Multipoint: &model.PathpulseSessions_Sessions_Session_Multipoint{
			Active:       yangleaf.Optional(s.Multipoint.Active),
			Notification: yangleaf.Enum[model.E_PathpulseSessions_NotificationStage](s.Multipoint.Notification),
			LimitReached: yangleaf.Optional(s.Multipoint.LimitReached),
			Answers:      yangleaf.Enum[model.E_PathpulseTypes_TailAnswers](s.Multipoint.Answers),
		},
	}
}

// AddMeasurement gives an entry the numbers that its end has.
func AddMeasurement(entry *model.PathpulseSessions_Sessions_Session, m bus.Measurement) {
	if l := m.Loss; l.Run != 0 {
		entry.LostPackets = &l.Lost
		entry.Loss = &model.PathpulseSessions_Sessions_Session_Loss{
			ReceivedPackets: &l.Received, OutagePackets: &l.Outage, LocalPackets: &l.Local, RoundTrip: yangleaf.Optional(m.RoundTrip),
		}
	}
	if d := m.Delay; d.Probes > 0 {
		entry.Delay = &model.PathpulseSessions_Sessions_Session_Delay{
			RoundTrip: &d.RoundTrip, Variation: &d.Variation, ForwardChange: &d.ForwardChange, ReturnChange: &d.ReturnChange,
			Forward: yangleaf.Optional(d.Forward), Return: yangleaf.Optional(d.Return),
		}
		if m.RoundTrip {
			entry.Delay.ForwardChange, entry.Delay.ReturnChange = nil, nil
		}
	}
	if s := m.Size; s != (bus.Size{}) {
		entry.Size = &model.PathpulseSessions_Sessions_Session_Size{Expected: &s.Expected, Largest: &s.Largest}
	}
}

func address(addr netip.Addr) *string {
	if !addr.IsValid() {
		return nil
	}
	return new(addr.String())
}

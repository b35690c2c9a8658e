// Package sessionstate renders a session end, as the bus carries it, as an entry
// of the /sessions list that agents and controllers both serve.
package sessionstate

import (
	"net/netip"
	"reflect"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangtree"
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
		Kind:                Enum[model.E_PathpulseSessions_SessionKind](s.Kind),
		Name:                &s.Name,
		State:               Enum[model.E_PathpulseSessions_SessionState](s.State),
		Reason:              Enum[model.E_PathpulseSessions_DownReason](s.Reason),
		Detail:              Optional(s.Detail),
		LastChange:          Time(s.LastChange),
		DownCount:           &s.DownCount,
		Diagnostic:          Enum[model.E_IanaBfdTypes_Diagnostic](s.Diagnostic),
		RemoteState:         Enum[model.E_PathpulseSessions_SessionState](s.RemoteState),
		RemoteDiagnostic:    Enum[model.E_IanaBfdTypes_Diagnostic](s.RemoteDiagnostic),
		LocalDiscriminator:  Optional(s.LocalDiscriminator),
		RemoteDiscriminator: Optional(s.RemoteDiscriminator),
		LocalAddress:        address(s.LocalAddress),
		RemoteAddress:       address(s.RemoteAddress),
		SourcePort:          Optional(s.SourcePort),
		Interface:           Optional(s.Interface),
		NextHop:             address(s.NextHop),
		Fec:                 Optional(s.FEC),
		Labels:              Optional(s.Labels),
		Binding:             Optional(s.Binding),
		Authentication:      Enum[model.E_IanaBfdTypes_AuthType](s.Authentication),
		PacketPath:          Enum[model.E_PathpulseSessions_PacketPath](s.PacketPath),
		PacketPathDetail:    Optional(s.PacketPathDetail),
		Timers: &model.PathpulseSessions_Sessions_Session_Timers{
			DesiredMinTxInterval:  Optional(s.Timers.DesiredMinTx),
			RequiredMinRxInterval: Optional(s.Timers.RequiredMinRx),
			Multiplier:            Optional(s.Timers.Multiplier),
			NegotiatedTxInterval:  Optional(s.Timers.NegotiatedTx),
			NegotiatedRxInterval:  Optional(s.Timers.NegotiatedRx),
			RemoteMultiplier:      Optional(s.Timers.RemoteMultiplier),
			DetectionTime:         Optional(s.Timers.DetectionTime),
		},
		Verification: &model.PathpulseSessions_Sessions_Session_Verification{
			Result:     Enum[model.E_PathpulseSessions_VerificationResult](s.Verification.Result),
			ReturnCode: Optional(s.Verification.ReturnCode),
			Responder:  address(s.Verification.Responder),
			Detail:     Optional(s.Verification.Detail),
		},
		Reverse: &model.PathpulseSessions_Sessions_Session_Reverse{
			Path:   Optional(s.Reverse.Path),
			Status: Enum[model.E_PathpulseTypes_ReverseStatus](s.Reverse.Status),
			Detail: Optional(s.Reverse.Detail),
		},
		Route: Optional(s.Route),
		Pseudowire: &model.PathpulseSessions_Sessions_Session_Pseudowire{
			CcType:    Optional(s.Pseudowire.CCType),
			CvType:    Enum[model.E_PathpulseVccv_CvType](s.Pseudowire.CVType),
			Defect:    Enum[model.E_PathpulseVccv_Defect](s.Pseudowire.Defect),
			Circuit:   Enum[model.E_PathpulseVccv_CircuitState](s.Pseudowire.Circuit),
			Bandwidth: Optional(s.Pseudowire.Bandwidth),
		},
		Multipoint: &model.PathpulseSessions_Sessions_Session_Multipoint{
			Active:       Optional(s.Multipoint.Active),
			Notification: Enum[model.E_PathpulseSessions_NotificationStage](s.Multipoint.Notification),
			LimitReached: Optional(s.Multipoint.LimitReached),
		},
	}
}

// Enum returns the value of a generated enumeration that has the given YANG
// name, or the unset value.
func Enum[E ~int64, S ~string](name S) E {
	return E(enums()[reflect.TypeFor[E]().Name()][string(name)])
}

// enums holds each enumeration's values by name.
var enums = sync.OnceValue(func() map[string]map[string]int64 {
	all := make(map[string]map[string]int64, len(model.ΛEnum))
	for enum, definitions := range model.ΛEnum {
		all[enum] = make(map[string]int64, len(definitions))
		for value, definition := range definitions {
			all[enum][definition.Name] = value
		}
	}
	return all
})

// Optional returns a leaf that is absent when v is zero.
func Optional[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// Time returns a date-and-time leaf that is absent when t is zero.
func Time(t time.Time) *string {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC().Format("2006-01-02T15:04:05.000000Z07:00"))
}

func address(addr netip.Addr) *string {
	if !addr.IsValid() {
		return nil
	}
	return new(addr.String())
}

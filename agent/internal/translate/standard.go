package translate

import (
	"math"

	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

type (
	// Running stands for each of RFC 9314's session-running containers.
	Running = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions_SessionRunning
	// Statistics stands for each of its session-statistics containers.
	Statistics = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions_SessionStatistics
)

const asyncWithoutEcho = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_IpMh_SessionGroups_SessionGroup_Sessions_SessionRunning_DetectionMode_async_without_echo

var standardStates = map[bus.State]model.E_IETFBfdTypes_State{
	bus.AdminDown: model.IETFBfdTypes_State_adminDown,
	bus.Down:      model.IETFBfdTypes_State_down,
	bus.Init:      model.IETFBfdTypes_State_init,
	bus.Up:        model.IETFBfdTypes_State_up,
}

// RunningOf returns a session's state as RFC 9314 has it.
func RunningOf(s *status.Status) *Running {
	var remoteAuthentication string
	if s.RemoteAuthentication != bfd.NoAuth {
		remoteAuthentication = s.RemoteAuthentication.String()
	}
	return &Running{
		LocalState: standardStates[s.State], RemoteState: standardStates[s.RemoteState],
		LocalDiagnostic:          yangleaf.Enum[model.E_IanaBfdTypes_Diagnostic](s.Diagnostic),
		RemoteDiagnostic:         yangleaf.Enum[model.E_IanaBfdTypes_Diagnostic](s.RemoteDiagnostic),
		RemoteAuthenticated:      new(s.RemoteAuthentication != bfd.NoAuth),
		RemoteAuthenticationType: yangleaf.Enum[model.E_IanaBfdTypes_AuthType](remoteAuthentication),
		DetectionMode:            asyncWithoutEcho,
		NegotiatedTxInterval:     yangleaf.Optional(s.Timers.NegotiatedTx),
		NegotiatedRxInterval:     yangleaf.Optional(s.Timers.NegotiatedRx),
		DetectionTime:            yangleaf.Optional(uint32(min(s.Timers.DetectionTime, math.MaxUint32))),
	}
}

// StatisticsOf returns a session's statistics as RFC 9314 has them. The counters may be nil.
func StatisticsOf(s *status.Status, c *status.Counters) *Statistics {
	stats := &Statistics{
		CreateTime: yangleaf.Time(s.Created), LastUpTime: yangleaf.Time(s.LastUp), LastDownTime: yangleaf.Time(s.LastDown),
		DownCount: &s.DownCount, AdminDownCount: &s.AdminDownCount,
	}
	if c != nil {
		stats.ReceivePacketCount, stats.ReceiveInvalidPacketCount = new(c.Received+c.Dropped), &c.Dropped
		stats.LostPacketCount = c.Lost
		stats.SendPacketCount, stats.SendFailedPacketCount = &c.Sent, &c.SendFailures
	}
	return stats
}

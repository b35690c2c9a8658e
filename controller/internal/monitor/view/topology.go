package view

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
)

// Link is what is shown of a link's health.
type Link struct {
	// WatchedBy is a value of the model's link-watch.
	WatchedBy string
	Status    correlate.Status
	Direction correlate.Direction
	Detail    string
	Since     time.Time

	CarrierKnown, CarrierLost bool
}

// PutLink shows a link's state.
func (v *View) PutLink(name string, l Link) {
	state := &model.PathpulseNetwork_Network_Links_State{
		WatchedBy:       yangleaf.Enum[model.E_PathpulseNetwork_LinkWatch](l.WatchedBy),
		Status:          yangleaf.Enum[model.E_PathpulseNetwork_PathStatus](l.Status),
		FailedDirection: yangleaf.Enum[model.E_PathpulseNetwork_Direction](l.Direction),
		Detail:          yangleaf.Optional(l.Detail),
		Since:           yangleaf.Time(l.Since),
		Carrier:         model.PathpulseNetwork_LinkStatus_unknown,
	}
	if l.CarrierLost {
		state.Carrier = model.PathpulseNetwork_LinkStatus_down
	} else if l.CarrierKnown {
		state.Carrier = model.PathpulseNetwork_LinkStatus_up
	}
	v.PutState(Entry("links", name), state)
}

// RemoveLink undoes PutLink.
func (v *View) RemoveLink(name string) { v.RemoveState(Entry("links", name)) }

// PutNode shows the state of a node's agent, or removes it if the intent lacks the node.
func (v *View) PutNode(a *agents.Agent) {
	if a.Intent == nil {
		v.RemoveState(Entry("nodes", a.Name))
		return
	}
	state := &model.PathpulseNetwork_Network_Nodes_State{AgentStatus: agentStatus(a), AgentError: yangleaf.Optional(a.Duplicate)}
	if a.Managed() {
		describeSync(a, state)
	}
	v.PutState(Entry("nodes", a.Name), state)
}

func agentStatus(a *agents.Agent) model.E_PathpulseNetwork_AgentStatus {
	switch {
	case !a.Managed():
		return model.PathpulseNetwork_AgentStatus_unmanaged
	case a.Connected:
		return model.PathpulseNetwork_AgentStatus_connected
	case a.Liveness == agents.Stopped:
		return model.PathpulseNetwork_AgentStatus_stopped
	}
	return model.PathpulseNetwork_AgentStatus_silent
}

func describeSync(a *agents.Agent, state *model.PathpulseNetwork_Network_Nodes_State) {
	state.SyncStatus = model.PathpulseNetwork_SyncStatus_pending
	if a.Sync == nil {
		return
	}
	state.Pending = a.Sync.Pending
	state.PendingCount = new(uint32(a.Sync.Differences()))
	if a.Sync.Err != nil {
		state.SyncStatus, state.SyncError = model.PathpulseNetwork_SyncStatus_failed, new(a.Sync.Err.Error())
	} else if a.InSync() {
		state.SyncStatus = model.PathpulseNetwork_SyncStatus_in_sync
	}
}

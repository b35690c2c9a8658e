package agent

import (
	"context"
	"errors"
	"runtime"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/dataplane"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/netstate"
	"github.com/pathpulse/pathpulse/internal/host/priority"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// openPacketPath opens the sockets, and returns the parts that use them with a
// function that closes them. The publisher, if any, is told of the interfaces.
func openPacketPath(publisher *natsbus.Publisher) (_ control.Options, closeAll func(), err error) {
	var opened []interface{ Close() }
	closeOpened := func() {
		for _, c := range opened {
			c.Close()
		}
	}
	defer func() {
		if err != nil {
			closeOpened()
		}
	}()

	drops := new(drop.Counters)
	kernel, err := netstate.Open()
	if err != nil {
		return control.Options{}, nil, err
	}
	opened = append(opened, kernel)
	if publisher != nil {
		kernel.OnCarrier(publisher.SetCarrier)
	}
	replies, err := dataplane.Reserve()
	if err != nil {
		return control.Options{}, nil, err
	}
	opened = append(opened, replies)
	fast, err := dataplane.Open(dataplane.Ports{
		LSP: []uint16{bfd.PortSingleHop}, Routed: []uint16{bfd.PortSingleHop, bfd.PortMultihop},
		Channels: []mpls.Channel{mpls.ChannelBFD, mpls.ChannelMultipointBFD, mpls.ChannelContinuity}, L2TP: true, Echoes: true, Seamless: true, Busy: true,
	}, drops)
	if err != nil {
		return control.Options{}, nil, err
	}
	opened = append(opened, fast)
	echo, err := dataplane.Open(dataplane.Ports{
		LSP: []uint16{lspping.Port, stamp.Port, replies.Port}, Routed: []uint16{replies.Port}, L2TP: true, Reflector: true,
	}, drops)
	if err != nil {
		return control.Options{}, nil, err
	}
	opened = append(opened, echo)

	return control.Options{
		Engine: engine.New(fast, drops), Network: kernel, Host: capacity.NewHost("/proc"),
		Echo: echo, ReplyPort: replies.Port, GaugeHost: dataplane.Host{Replies: replies}, Drops: drops,
		Filter: func(local *frame.Local) error { return errors.Join(fast.SetLocal(local), echo.SetLocal(local)) },
	}, closeOpened, nil
}

// runLoop runs the engine on a thread of its own, which ends with it.
func runLoop(ctx context.Context, e *engine.Engine) {
	runtime.LockOSThread()
	priority.RaiseThread()
	e.Run(ctx)
}

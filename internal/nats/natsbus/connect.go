package natsbus

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/host/vrf"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	reconnectWait = 500 * time.Millisecond
	// ackTimeout bounds the wait for JetStream to acknowledge a message.
	ackTimeout = 5 * time.Second
)

// clientOptions make a connection that never gives up, and that notices a
// silent cut within seconds.
func clientOptions(name, inbox string, id *pki.Identity, log *slog.Logger) []nats.Option {
	complain := &rate.Sometimes{First: 20, Interval: 10 * time.Second}
	options := []nats.Option{
		nats.Name(name),
		nats.CustomInboxPrefix(inbox),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(reconnectWait),
		nats.ReconnectJitter(reconnectWait/2, reconnectWait/2),
		nats.PingInterval(2 * time.Second),
		nats.MaxPingsOutstanding(3),
		nats.FlusherTimeout(ackTimeout),
		// A buffer would replay old heartbeats, and reorder events that are
		// being sent again anyway.
		nats.ReconnectBufSize(-1),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				complain.Do(func() { log.Warn("lost the connection to NATS", "error", err) })
			}
		}),
		logErrors(log),
	}
	if id != nil {
		options = append(options, nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))))
	}
	return options
}

// ownAddress returns where an agent that listens on an address is likely to be reached.
func ownAddress(conn *nats.Conn, listen string) string {
	local, _, _ := net.SplitHostPort(conn.LocalAddr())
	host, port, err := net.SplitHostPort(listen)
	if err != nil {
		return local
	}
	if ip, _ := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		host = local
	}
	return net.JoinHostPort(host, port)
}

// dialIn has each connection, and the lookup before it, made in a VRF, if there is one.
func dialIn(v *vrf.VRF) nats.Option {
	return func(o *nats.Options) error {
		if v != nil {
			o.CustomDialer = vrfDialer{v}
			o.SkipHostLookup = true
		}
		return nil
	}
}

type vrfDialer struct{ vrf *vrf.VRF }

func (d vrfDialer) Dial(_, addr string) (net.Conn, error) {
	return d.vrf.Dial(context.Background(), addr, nats.DefaultTimeout)
}

func logErrors(log *slog.Logger) nats.Option {
	return nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
		log.Warn("NATS reports an error", "error", err)
	})
}

// signal wakes the reader of a channel with room for one, without blocking.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

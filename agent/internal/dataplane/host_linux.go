package dataplane

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Host is the kind.Host of Linux.
type Host struct {
	// Replies holds the port that echo requests are sent from.
	Replies *Reservation
}

// Clock reads what an NTP or PTP daemon has told the kernel. Where the call is forbidden, nothing is known.
func (Host) Clock() (synchronised bool, bound time.Duration) {
	const unknown = 16 * time.Second // NTP's greatest dispersion
	var clock unix.Timex
	if state, err := unix.Adjtimex(&clock); err != nil || state == unix.TIME_ERROR {
		return false, unknown
	}
	return true, time.Duration(clock.Maxerror) * time.Microsecond
}

// HoldPort takes a UDP port, for both families.
func (Host) HoldPort(port uint16) (release func(), err error) {
	r, err := reserve(port)
	if err != nil {
		return nil, err
	}
	return r.Close, nil
}

// TooBig empties the reply port's queue of ICMP errors, and hands over those that give an MTU.
func (h Host) TooBig(each func(payload []byte, mtu int)) {
	var payload, control [128]byte
	for {
		n, controlSize, _, _, err := unix.Recvmsg(h.Replies.fd, payload[:], control[:], unix.MSG_ERRQUEUE)
		if err != nil {
			return
		}
		messages, _ := unix.ParseSocketControlMessage(control[:controlSize])
		for _, m := range messages {
			isError := m.Header.Level == unix.IPPROTO_IP && m.Header.Type == unix.IP_RECVERR ||
				m.Header.Level == unix.IPPROTO_IPV6 && m.Header.Type == unix.IPV6_RECVERR
			if !isError || len(m.Data) < int(unsafe.Sizeof(unix.SockExtendedErr{})) {
				continue
			}
			if e := (*unix.SockExtendedErr)(unsafe.Pointer(&m.Data[0])); e.Errno == uint32(unix.EMSGSIZE) {
				each(payload[:n], int(e.Info))
			}
		}
	}
}

// keepErrors has the kernel queue the ICMP errors about packets from a reserved port.
func (r *Reservation) keepErrors() {
	// Either fails only for a family that the socket does not have.
	_ = unix.SetsockoptInt(r.fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1)
	_ = unix.SetsockoptInt(r.fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
}

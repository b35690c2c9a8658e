package impair

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// socketBuffer rides out the pauses of a busy machine. The kernel caps it.
	socketBuffer = 4 << 20
	// largestFrame is more than any link of a lab carries.
	largestFrame = 2048
	// addresses is the size of the two that begin an Ethernet frame.
	addresses = 12
)

// port is a packet socket for whole frames on one interface. One goroutine may receive while another sends.
type port struct {
	file            *os.File
	conn            syscall.RawConn
	buffer, control []byte
}

func openPort(index int) (*port, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	p := &port{
		file:    os.NewFile(uintptr(fd), "relay"),
		buffer:  make([]byte, largestFrame),
		control: make([]byte, unix.CmsgSpace(binary.Size(unix.TpacketAuxdata{}))),
	}
	p.conn, err = p.file.SyscallConn()
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	err = errors.Join(err,
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: index}),
	)
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *port) close() { p.file.Close() }

// receive waits for a frame, which is then the caller's.
func (p *port) receive() ([]byte, error) {
	var size, controlSize int
	var failure error
	err := p.conn.Read(func(fd uintptr) (done bool) {
		size, controlSize, _, _, failure = unix.Recvmsg(int(fd), p.buffer, p.control, 0)
		return !errors.Is(failure, unix.EAGAIN)
	})
	if err = errors.Join(err, failure); err != nil {
		return nil, err
	}
	return restoreVLANTag(bytes.Clone(p.buffer[:size]), p.control[:controlSize])
}

// restoreVLANTag puts back the tag that Linux takes out of an arriving frame.
func restoreVLANTag(frame, control []byte) ([]byte, error) {
	_, data, _, err := unix.ParseOneSocketControlMessage(control)
	if err != nil {
		return nil, err
	}
	var about unix.TpacketAuxdata
	if _, err := binary.Decode(data, binary.NativeEndian, &about); err != nil {
		return nil, err
	}
	if about.Status&unix.TP_STATUS_VLAN_VALID == 0 {
		return frame, nil
	}
	tag := binary.BigEndian.AppendUint16(nil, about.Vlan_tpid)
	tag = binary.BigEndian.AppendUint16(tag, about.Vlan_tci)
	return slices.Insert(frame, addresses, tag...), nil
}

func (p *port) send(frame []byte) error {
	_, err := p.file.Write(frame)
	return err
}

// newOverruns returns how many frames have found the socket full since the last call.
func (p *port) newOverruns() (frames uint64) {
	_ = p.conn.Control(func(fd uintptr) { // A closed socket loses no more.
		if stats, err := unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			frames = uint64(stats.Drops)
		}
	})
	return frames
}

package offload

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// hook is where an interface runs programs, for the frames of one direction.
type hook struct {
	ifindex   int32
	direction ebpf.AttachType
}

func arriving(ifindex int32) hook { return hook{ifindex, ebpf.AttachTCXIngress} }

func leaving(ifindex int32) hook { return hook{ifindex, ebpf.AttachTCXEgress} }

// attach puts the receiving program behind other owners' programs, so that their verdicts
// stand. It goes before that of an earlier run, which would take the packets. The witness
// goes first, since the programs behind it treat both paths' frames alike.
func (k *Kernel) attach(h hook) (p port, err error) {
	l, err := netlink.LinkByIndex(int(h.ifindex))
	if err != nil {
		return p, fmt.Errorf("find the interface: %w", err)
	}
	if kind := l.Attrs().EncapType; kind == "ether" || kind == "loopback" {
		p.flags = flagEthernet
	}
	options := link.RawAttachProgramOptions{Target: int(h.ifindex), Attach: h.direction, Program: k.objects.Witness, Anchor: link.Head()}
	if h.direction == ebpf.AttachTCXEgress {
		return p, link.RawAttachProgram(options)
	}

	attached, _, err := programsOn(h)
	if err != nil {
		return p, err
	}
	options.Program, options.Anchor = k.objects.Receive, link.Tail()
	if i := slices.IndexFunc(attached, k.options.Before.has); i >= 0 {
		options.Anchor = link.BeforeProgramByID(attached[i])
	}
	return p, link.RawAttachProgram(options)
}

// programsOn returns the programs that a hook runs, in order.
func programsOn(h hook) (ids []ebpf.ProgramID, revision uint64, err error) {
	attached, err := link.QueryPrograms(link.QueryOptions{Target: int(h.ifindex), Attach: h.direction})
	if err != nil {
		return nil, 0, fmt.Errorf("interface %d: %w", h.ifindex, err)
	}
	for _, p := range attached.Programs {
		ids = append(ids, p.ID)
	}
	return ids, attached.Revision, nil
}

// detach removes a program by its place in the list, since to name it takes a descriptor,
// and to get one from its id takes CAP_SYS_ADMIN. The revision guards against a list that
// has changed meanwhile.
func detach(h hook, program ebpf.ProgramID) error {
	for {
		ids, revision, err := programsOn(h)
		at := slices.Index(ids, program)
		if errors.Is(err, unix.ENODEV) || err == nil && at < 0 {
			return nil
		} else if err != nil {
			return err
		}
		request := struct {
			ifindex, program, attachType, flags, replace, relative uint32
			revision                                               uint64
		}{ifindex: uint32(h.ifindex), attachType: uint32(h.direction), flags: unix.BPF_F_BEFORE, revision: revision}
		if at > 0 {
			request.flags, request.relative = unix.BPF_F_AFTER|unix.BPF_F_ID, uint32(ids[at-1])
		}
		_, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_DETACH, uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request))
		if errno != 0 && errno != unix.ESTALE && errno != unix.ENODEV {
			return fmt.Errorf("detach program %d from interface %d: %w", program, h.ifindex, errno)
		}
	}
}

package offload

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

//go:embed bpf/steady.o
var object []byte

// Options say how the kernel is to be used.
type Options struct {
	// Owner is the same for each run of one agent, and differs between agents.
	Owner string
	// Lease is how long the kernel goes on after the last Tend.
	Lease time.Duration
	// TakenMark is put on the frames that are counted and still passed on.
	TakenMark uint32
	// Before is what earlier runs left.
	Before Remains
	Log    *slog.Logger
}

type objects struct {
	Receive   *ebpf.Program `ebpf:"pp_receive"`
	Transmit  *ebpf.Program `ebpf:"pp_transmit"`
	Tick      *ebpf.Program `ebpf:"pp_tick"`
	Witness   *ebpf.Program `ebpf:"pp_witness"`
	Witnessed *ebpf.Map     `ebpf:"pp_witnessed"`
	Clock     *ebpf.Map     `ebpf:"pp_clock"`
	Pages     *ebpf.Map     `ebpf:"pp_pages"`
	Index     *ebpf.Map     `ebpf:"pp_index"`
}

// Kernel is the programs and their memory. But for Prepare, its methods belong to
// one goroutine, and none of those waits for the kernel.
type Kernel struct {
	options  Options
	objects  objects
	pageSpec *ebpf.MapSpec
	epoch    time.Time

	clock   *clock
	index   *index
	witness *witness
	// run is what this run has put into the kernel.
	run    run
	ticker ticker
	slots  slots
	supply supply
	worker sync.WaitGroup
}

// Open loads the programs and tries the transmit clock. The error says in a user's
// words why the kernel cannot be used.
func Open(options Options) (_ *Kernel, err error) {
	k := &Kernel{options: options, epoch: monotonicEpoch(), ticker: ticker{socket: -1}}
	k.supply.init()
	defer func() {
		if err != nil {
			err = errors.Join(err, k.Close())
		}
	}()
	if err := k.load(); err != nil {
		return nil, err
	}
	if err := k.buildClock(); err != nil {
		return nil, err
	}
	if err := k.tryClock(); err != nil {
		return nil, err
	}
	k.worker.Go(k.work)
	return k, nil
}

// monotonicEpoch returns the zero of the kernel's clock. It errs towards later, so that
// a deadline from one of the kernel's stamps is never early.
func monotonicEpoch() (epoch time.Time) {
	for range 5 { // The thread may be interrupted between the two readings.
		var kernel unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &kernel) // Every Linux has it.
		if guess := time.Now().Add(-time.Duration(kernel.Nano())); epoch.IsZero() || guess.Before(epoch) {
			epoch = guess
		}
	}
	return epoch
}

// Epoch is the instant that the kernel's times are counted from.
func (k *Kernel) Epoch() time.Time { return k.epoch }

func (k *Kernel) load() error {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(object))
	if err != nil {
		return fmt.Errorf("read the eBPF programs: %w", err)
	}
	k.pageSpec = spec.Maps["pp_pages"].InnerMap.Copy()
	k.pageSpec.Name = "pp_page"
	if err = spec.LoadAndAssign(&k.objects, nil); errors.Is(err, unix.EPERM) {
		return errors.New("the agent lacks CAP_BPF or CAP_PERFMON, or runs in a user namespace")
	} else if err != nil {
		return fmt.Errorf("the kernel refuses the eBPF programs, which need tcx, CAP_BPF and CAP_PERFMON: %w", err)
	}
	if k.clock, err = share[clock](k.objects.Clock); err != nil {
		return err
	}
	if k.index, err = share[index](k.objects.Index); err != nil {
		return err
	}
	if k.witness, err = share[witness](k.objects.Witnessed); err != nil {
		return err
	}
	k.clock.takenMark = k.options.TakenMark
	for i, etherType := range etherTypes {
		k.clock.lanes[i].etherType = uint32(etherType)
	}
	if k.run.program, err = idOf(k.objects.Receive); err != nil {
		return err
	}
	k.run.witness, err = idOf(k.objects.Witness)
	return err
}

func idOf(p *ebpf.Program) (ebpf.ProgramID, error) {
	info, err := p.Info()
	if err != nil {
		return 0, fmt.Errorf("ask for a program's id: %w", err)
	}
	id, _ := info.ID()
	return id, nil
}

// Close removes all that Open and the sessions have put into the kernel.
func (k *Kernel) Close() error {
	k.stopWork()
	err := k.run.remove()
	k.letGo()
	return err
}

// Leave ends this process's part. The armed slots go on for a whole lease.
func (k *Kernel) Leave() error {
	if k.slots.armed == 0 {
		return k.Close()
	}
	k.stopWork()
	k.Tend(time.Since(k.epoch))
	k.letGo()
	return nil
}

func (k *Kernel) stopWork() {
	close(k.supply.wanted)
	k.worker.Wait()
}

func (k *Kernel) letGo() {
	if k.ticker.socket >= 0 {
		unix.Close(k.ticker.socket)
	}
	unshare(k.clock)
	unshare(k.index)
	unshare(k.witness)
	for _, p := range k.supply.pages() {
		unshare(p)
	}
	o := &k.objects
	_ = errors.Join(o.Receive.Close(), o.Transmit.Close(), o.Tick.Close(), o.Witness.Close(),
		o.Witnessed.Close(), o.Clock.Close(), o.Pages.Close(), o.Index.Close())
}

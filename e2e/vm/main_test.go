//go:build interop && linux

package vm

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// insideVariable is set for the run in the virtual machine.
const insideVariable = "PATHPULSE_INSIDE_VM"

const packetPathVariable = "PATHPULSE_TEST_PACKET_PATH"

func TestMain(m *testing.M) {
	// The tests mostly wait for timers. The command line still overrides this.
	if err := flag.Set("test.parallel", "32"); err != nil {
		panic(err)
	}
	if os.Getenv(insideVariable) != "" {
		rig.Patience, rig.PollEvery = 3*time.Minute, time.Second // The processor is emulated.
		m.Run()
		return
	}
	status, err := runInside()
	if err != nil {
		fmt.Fprintln(os.Stderr, "virtual machine:", err)
		status = 1
	}
	os.Exit(status)
}

// runInside runs this program, with its arguments, in the virtual machine.
func runInside() (status int, err error) {
	for program, debianPackage := range map[string]string{
		"qemu-system-x86_64": "qemu-system-x86", "/bin/busybox": "busybox-static", "/sbin/depmod": "kmod",
	} {
		if _, err := exec.LookPath(program); err != nil {
			return 0, fmt.Errorf("install the package %s: %w", debianPackage, err)
		}
	}
	fetch := exec.Command("./kernel.sh")
	fetch.Stderr = os.Stderr
	kernel, err := fetch.Output()
	if err != nil {
		return 0, fmt.Errorf("kernel.sh: %w", err)
	}
	job, err := os.MkdirTemp("", "pathpulse-vm-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(job)
	if err := writeScript(filepath.Join(job, "script")); err != nil {
		return 0, err
	}

	bootErr := boot(strings.TrimSpace(string(kernel)), job)
	text, err := os.ReadFile(filepath.Join(job, "status"))
	if err := errors.Join(bootErr, err); err != nil {
		console, _ := os.ReadFile(filepath.Join(job, "console")) // QEMU may not have started.
		return 0, fmt.Errorf("the tests did not finish: %w\n%s", err, console)
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

func writeScript(path string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.Getwd()
	if err != nil {
		return err
	}
	// With CI set, whatever the machine lacks fails a test and does not skip it.
	words := []string{"env", "--chdir", dir, insideVariable + "=1", "CI=true", "GOGC=400", "HOME=/run", "TMPDIR=/run",
		"RAPID_SEED=" + os.Getenv("RAPID_SEED"), "PATHPULSE_TEST_ROUNDS=" + os.Getenv("PATHPULSE_TEST_ROUNDS"),
		packetPathVariable + "=" + os.Getenv(packetPathVariable),
		"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "PATHPULSE_BIN=/run/bin/pathpulse", self}
	// From memory, no page of the program has to be waited for while sessions run.
	script := "mkdir /run/bin && cp " + quoted(os.Getenv("PATHPULSE_BIN")) + " /run/bin/pathpulse && exec"
	for _, word := range append(words, os.Args[1:]...) {
		script += " " + quoted(word)
	}
	return os.WriteFile(path, []byte(script+"\n"), 0o600)
}

func quoted(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// With norandmaps a program is at the same address each time, so QEMU translates
// it once. The kernel must not doubt its emulated clocks.
const kernelOptions = "console=ttyS0 quiet panic=-1 norandmaps init_on_alloc=0 mitigations=off no_timer_check tsc=reliable" +
	// A timer interrupt is dear to emulate. With these, all the agents' transmit clocks
	// share one every 4 ms, where each would have its own every millisecond.
	" highres=off nohz=off"

// cardAddresses are those of the guest's two Ethernet cards.
var cardAddresses = [2]string{"02:00:00:00:e1:01", "02:00:00:00:e1:02"}

// boot returns when the machine has powered off. See init.sh for what it does.
func boot(kernel, job string) error {
	// The processor is emulated: inside another virtual machine, KVM may open and never boot.
	qemu := exec.Command("qemu-system-x86_64", "-accel", "tcg", "-cpu", "qemu64,+rdrand", "-smp", "1", "-m", "3G",
		// The guest's clock counts a nanosecond for each instruction, and skips idle time.
		// So a busy host makes the run longer, and the guest no slower by its own clock.
		// In real time, the agents' 1 kHz transmit clocks would starve it.
		"-icount", "shift=0,sleep=off",
		"-nodefaults", "-no-reboot", "-display", "none", "-nic", "none",
		// The hub has no other port, so the cards reach only each other. QEMU warns of that.
		"-netdev", "hubport,id=a,hubid=0", "-device", "e1000e,netdev=a,romfile=,mac="+cardAddresses[0],
		"-netdev", "hubport,id=z,hubid=0", "-device", "e1000e,netdev=z,romfile=,mac="+cardAddresses[1],
		"-kernel", filepath.Join(kernel, "vmlinuz"), "-initrd", filepath.Join(kernel, "initrd"),
		"-append", kernelOptions,
		"-virtfs", "local,mount_tag=host,path=/,readonly=on,security_model=none,multidevs=remap",
		"-virtfs", "local,mount_tag=job,path=.,security_model=none",
		"-serial", "file:console", "-serial", "stdio")
	qemu.Dir, qemu.Stdout, qemu.Stderr = job, os.Stdout, os.Stderr
	// The signal comes when the thread that started it ends.
	runtime.LockOSThread()
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := qemu.Run(); err != nil {
		return err
	}
	fmt.Printf("The guest took %.0f s of the host's CPU.\n", (qemu.ProcessState.UserTime() + qemu.ProcessState.SystemTime()).Seconds())
	return nil
}

package doctor

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// holderOf finds the process whose listener is in the way of an address.
func holderOf(addr *net.TCPAddr, lockFile string) *process {
	sockets := listeners(addr)
	lock, _ := os.Stat(lockFile)
	processes, _ := os.ReadDir("/proc")
	for _, entry := range processes {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
		if !slices.ContainsFunc(files, func(file string) bool { target, _ := os.Readlink(file); return sockets[target] }) {
			continue
		}
		return &process{pid: pid, name: sysctl("/proc", entry.Name(), "comm"), isDaemon: slices.ContainsFunc(files, func(file string) bool {
			info, err := os.Stat(file)
			return err == nil && os.SameFile(info, lock)
		})}
	}
	return nil
}

// listeners returns the sockets that overlap an address, named as in /proc/PID/fd.
func listeners(addr *net.TCPAddr) map[string]bool {
	const local, state, inode, listening = 1, 3, 9, "0A"
	sockets := map[string]bool{}
	for _, table := range []string{"/proc/self/net/tcp", "/proc/self/net/tcp6"} {
		text, _ := os.ReadFile(table)
		for line := range strings.Lines(string(text)) {
			fields := strings.Fields(line)
			if len(fields) <= inode || fields[state] != listening {
				continue
			}
			host, samePort := strings.CutSuffix(fields[local], fmt.Sprintf(":%04X", addr.Port))
			if ip := procIP(host); samePort && (addr.IP == nil || addr.IP.IsUnspecified() || ip.IsUnspecified() || ip.Equal(addr.IP)) {
				sockets["socket:["+fields[inode]+"]"] = true
			}
		}
	}
	return sockets
}

// procIP reads an address that is printed as words in the machine's byte order.
func procIP(text string) (ip net.IP) {
	words, _ := hex.DecodeString(text)
	for ; len(words) >= 4; words = words[4:] {
		ip = binary.NativeEndian.AppendUint32(ip, binary.BigEndian.Uint32(words))
	}
	return ip
}

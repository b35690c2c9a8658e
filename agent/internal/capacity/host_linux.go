package capacity

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"
)

// Host reads what Linux says of the machine. What it cannot read sets no limit.
type Host struct {
	proc procfs.FS
	// mounts are those of cgroups.
	mounts []*procfs.MountInfo
	// times are as SoftIRQ last read them.
	times procfs.CPUStat
}

// NewHost returns a Host that reads the proc file system at a path.
func NewHost(proc string) *Host {
	h := new(Host)
	h.proc, _ = procfs.NewFS(proc)
	if self, err := h.proc.Self(); err == nil {
		h.mounts, _ = self.MountInfo()
	}
	h.mounts = slices.DeleteFunc(h.mounts, func(m *procfs.MountInfo) bool { return m.FSType != "cgroup" && m.FSType != "cgroup2" })
	return h
}

// Machine looks at the quota anew, since the process may be moved or its cgroup changed.
func (h *Host) Machine() Machine {
	m := Machine{CPUs: runtime.NumCPU()}
	for _, dir := range h.cgroupDirs() {
		if quota := quotaIn(dir); quota > 0 && (m.Quota == 0 || quota < m.Quota) {
			m.Quota = quota
		}
	}
	return m
}

// cgroupDirs returns the directories of the process's CPU cgroup and of all those above it.
func (h *Host) cgroupDirs() (dirs []string) {
	self, err := h.proc.Self()
	if err != nil {
		return nil
	}
	groups, _ := self.Cgroups()
	for _, group := range groups {
		for _, mount := range h.mounts {
			_, hasCPU := mount.SuperOptions["cpu"]
			unified := group.HierarchyID == 0 && mount.FSType == "cgroup2"
			if !unified && (!hasCPU || !slices.Contains(group.Controllers, "cpu")) {
				continue
			}
			below, err := filepath.Rel(mount.Root, group.Path)
			if err != nil || !filepath.IsLocal(below) {
				continue
			}
			for ; below != "."; below = filepath.Dir(below) {
				dirs = append(dirs, filepath.Join(mount.MountPoint, below))
			}
			dirs = append(dirs, mount.MountPoint)
		}
	}
	return dirs
}

// quotaIn returns a cgroup's own quota, in either version's files, or zero.
func quotaIn(dir string) float64 {
	read := func(name string) []string {
		text, _ := os.ReadFile(filepath.Join(dir, name))
		return strings.Fields(string(text))
	}
	fields := read("cpu.max")
	if len(fields) == 0 {
		fields = append(read("cpu.cfs_quota_us"), read("cpu.cfs_period_us")...)
	}
	if len(fields) != 2 {
		return 0
	}
	quota, _ := strconv.ParseFloat(fields[0], 64) // No limit is "max" or -1.
	period, _ := strconv.ParseFloat(fields[1], 64)
	if quota <= 0 || period <= 0 {
		return 0
	}
	return quota / period
}

// SoftIRQ returns the share of all CPUs that softirqs have taken since the last call.
func (h *Host) SoftIRQ() float64 {
	stat, err := h.proc.Stat()
	if err != nil {
		return 0
	}
	before, after := h.times, stat.CPUTotal
	h.times = after
	elapsed := total(after) - total(before)
	if elapsed <= 0 {
		return 0
	}
	return (after.SoftIRQ - before.SoftIRQ) / elapsed
}

func total(t procfs.CPUStat) float64 {
	return t.User + t.Nice + t.System + t.Idle + t.Iowait + t.IRQ + t.SoftIRQ + t.Steal
}

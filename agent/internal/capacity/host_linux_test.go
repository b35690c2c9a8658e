package capacity

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// hostWith makes a tree of files, in which ROOT stands for its own path.
func hostWith(t *testing.T, files map[string]string) (h *Host, root string) {
	root = t.TempDir()
	for name, text := range files {
		write(t, filepath.Join(root, name), strings.ReplaceAll(text, "ROOT", root))
	}
	if err := os.Symlink("7", filepath.Join(root, "proc/self")); err != nil {
		t.Fatal(err)
	}
	return NewHost(filepath.Join(root, "proc")), root
}

func write(t *testing.T, file, text string) {
	if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, []byte(text+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestTheTightestQuotaIsFound(t *testing.T) {
	const unified = "30 20 0:26 / ROOT/cg rw - cgroup2 cgroup2 rw"
	for name, c := range map[string]struct {
		files map[string]string
		want  float64
	}{
		"of a slice": {want: 0.05, files: map[string]string{
			"proc/7/mountinfo": unified, "proc/7/cgroup": "0::/a/b/c",
			"cg/a/cpu.max": "5000 100000", "cg/a/b/cpu.max": "50000 100000", "cg/a/b/c/cpu.max": "max 100000",
		}},
		"of a container, in version 1": {want: 1.5, files: map[string]string{
			"proc/7/mountinfo": "30 20 0:26 /box ROOT/cg rw - cgroup cgroup rw,cpu,cpuacct", "proc/7/cgroup": "2:memory:/\n1:cpu,cpuacct:/box/in",
			"cg/cpu.cfs_quota_us": "150000", "cg/cpu.cfs_period_us": "100000", "cg/in/cpu.cfs_quota_us": "-1", "cg/in/cpu.cfs_period_us": "100000",
		}},
		"none":            {files: map[string]string{"proc/7/mountinfo": unified, "proc/7/cgroup": "0::/"}},
		"nothing to read": {files: map[string]string{"proc/stat": ""}},
	} {
		if h, _ := hostWith(t, c.files); h.Machine().Quota != c.want {
			t.Errorf("%s: the quota is %v, want %v", name, h.Machine().Quota, c.want)
		}
	}
}

func TestSoftIRQIsAShareOfAllCPUsSinceTheLastLook(t *testing.T) {
	h, root := hostWith(t, map[string]string{"proc/stat": "cpu 100 0 100 700 0 0 100 0 0 0"})
	h.SoftIRQ()
	write(t, filepath.Join(root, "proc/stat"), "cpu 200 0 100 700 0 0 400 0 0 0")
	if got := h.SoftIRQ(); got != 0.75 {
		t.Errorf("it is %v", got)
	}
}

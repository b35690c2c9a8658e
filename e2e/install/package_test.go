//go:build interop && linux

package install

import (
	"debug/elf"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const version = "1.2.3~rc1"

func TestPackages(t *testing.T) {
	t.Parallel()
	dist := t.TempDir()
	run(t, checkout, "make", "package", "ARCHS=amd64 arm64", "VERSION="+version, "DIST="+dist)
	equal(t, "files with a good checksum", strings.Count(run(t, dist, "sha256sum", "--check", "pathpulse_"+version+".sha256"), ": OK"), 4)

	for arch, processor := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		deb := filepath.Join(dist, "pathpulse_"+version+"_"+arch+".deb")
		inParallel(t, arch, func(t *testing.T) {
			dir, name := t.TempDir(), "pathpulse_"+version+"_linux_"+arch
			run(t, dir, "tar", "-xf", filepath.Join(dist, name+".tar.gz"))
			checkTree(t, filepath.Join(dir, name), "/usr/local/bin/pathpulse")
			checkELF(t, filepath.Join(dir, name, "bin/pathpulse"), processor)

			run(t, dir, "dpkg-deb", "--extract", deb, "deb")
			checkELF(t, filepath.Join(dir, "deb/usr/bin/pathpulse"), processor)
			equal(t, "control", run(t, dir, "dpkg-deb", "--show", "--showformat=${Version} ${Architecture}", deb), version+" "+arch)
		})
		if arch == runtime.GOARCH {
			inParallel(t, "first use", func(t *testing.T) { testFirstUse(t, deb) })
			inParallel(t, "upgrade and removal", func(t *testing.T) { testUpgradeAndRemoval(t, deb) })
		}
	}
}

// checkTree checks what is under a prefix, whose units must run the binary named.
func checkTree(t *testing.T, prefix, binary string) {
	t.Helper()
	files := "\n" + run(t, prefix, "find", ".", "-type", "f", "-size", "+0", "-printf", `%m %P\n`)
	contains(t, files,
		"\n755 bin/pathpulse\n",
		"\n644 lib/sysusers.d/pathpulse.conf\n",
		"\n644 share/man/man1/pathpulse.1.gz\n",
		"\n644 share/bash-completion/completions/pathpulse\n",
		"\n644 share/zsh/site-functions/_pathpulse\n",
		"\n644 share/fish/vendor_completions.d/pathpulse.fish\n",
		"\n644 share/doc/pathpulse/LICENSE\n",
		"\n644 share/doc/pathpulse/docs/install.md\n",
		"\n644 share/doc/pathpulse/deploy/agent.yaml\n",
		"\n644 share/doc/pathpulse/deploy/controller.yaml\n",
	)
	for _, daemon := range []string{"agent", "controller"} {
		contains(t, readFile(t, filepath.Join(prefix, "lib/systemd/system/pathpulse-"+daemon+".service")), "\nExecStart="+binary+" "+daemon+" ")
	}
}

func checkELF(t *testing.T, path string, processor elf.Machine) {
	t.Helper()
	binary, err := elf.Open(path)
	rig.Check(t, err)
	defer binary.Close()
	equal(t, "processor", binary.Machine, processor)
	libraries, err := binary.ImportedLibraries()
	rig.Check(t, err)
	equal(t, "shared libraries", len(libraries), 0)
}

// dpkg leaves out other packages' triggers, such as the indexing of every man
// page, and overrides a slim image's rule against installing manuals.
func (m machine) dpkg(args ...string) {
	m.t.Helper()
	m.run(append([]string{"dpkg", "--no-triggers", "--path-include=/usr/share/*"}, args...)...)
}

func testFirstUse(t *testing.T, deb string) {
	rig.Tool(t, "man", "man-db")
	rig.Tool(t, "systemd-analyze", "systemd")
	rig.Tool(t, "zsh", "zsh")
	rig.Tool(t, "fish", "fish")
	m := newMachine(t, "router")
	m.dpkg("--install", deb)
	equal(t, "version", m.run("/usr/bin/pathpulse", "version"), "pathpulse "+version+"\n")
	equal(t, "changed files", m.run("dpkg", "--verify", "pathpulse"), "")

	// Both say some faults only on standard error, and still succeed.
	equal(t, "faults of the units", m.run("sh", "-c", "systemd-analyze verify pathpulse-agent.service pathpulse-controller.service 2>&1"), "")
	equal(t, "faults of the man page", m.run("sh", "-c", "MANWIDTH=80 man --warnings=w pathpulse 2>&1 >/dev/null"), "")
	contains(t, m.run("MANWIDTH=200", "man", "pathpulse"), "pathpulse "+version, "pathpulse lab up", "--state-dir DIR", "pathpulse enrol agent pe1 --state-dir")

	home := "HOME=" + m.Dir
	contains(t, m.run("bash", "-c", ". /usr/share/bash-completion/completions/pathpulse && complete -p pathpulse"), "__start_pathpulse")
	contains(t, m.run(home, "zsh", "-fc", "autoload -U compinit && compinit -uD && print $_comps[pathpulse]"), "_pathpulse")
	contains(t, m.run(home, "fish", "-c", "complete -C 'pathpulse show inc'"), "incidents")

	runLab(t, m.Node, "/usr/bin/pathpulse")
}

func testUpgradeAndRemoval(t *testing.T, deb string) {
	const (
		units    = "pathpulse-agent.service pathpulse-controller.service"
		settings = "/etc/pathpulse/agent.yaml"
		state    = "/var/lib/pathpulse/agent/config.journal"
		enabled  = "/etc/systemd/system/multi-user.target.wants/pathpulse-agent.service"
	)
	// The machine seems to run systemd, and has no policy against restarts. Its
	// systemctl only records what it is asked.
	m := newMachine(t, "router")
	m.run("mkdir", "-p", "/run/systemd/system")
	m.run("rm", "-f", "/usr/sbin/policy-rc.d")
	m.write("/usr/bin/systemctl", "#!/bin/sh\necho \"$*\" | sed 's/--[a-z]* //g' >>/run/asked\n", 0o755)
	asked := func(dpkg ...string) string {
		t.Helper()
		m.write("/run/asked", "", 0o644)
		m.dpkg(dpkg...)
		return m.run("cat", "/run/asked")
	}

	equal(t, "on installing", asked("--install", deb), "daemon-reload\n")
	equal(t, "enabled", m.has(enabled), false)
	contains(t, m.run("getent", "passwd", "pathpulse"), ":/var/lib/pathpulse:", "nologin")
	contains(t, m.run("dpkg-query", "--show", "--showformat=${Conffiles}", "pathpulse"), settings, "/etc/pathpulse/controller.yaml")

	m.write(settings, "name: pe1\n", 0o644)
	m.write(state, "kept", 0o600)
	m.run("install", "-d", filepath.Dir(enabled))
	m.run("ln", "-s", "/usr/lib/systemd/system/pathpulse-agent.service", enabled)
	equal(t, "on upgrading", asked("--install", deb), "daemon-reload\ntry-restart "+units+"\n")
	equal(t, "settings after an upgrade", m.run("cat", settings), "name: pe1\n")

	equal(t, "on removing", asked("--remove", "pathpulse"), "stop "+units+"\ndaemon-reload\n")
	equal(t, "binary and settings after removal", []bool{m.has("/usr/bin/pathpulse"), m.has(settings)}, []bool{false, true})

	m.dpkg("--purge", "pathpulse")
	equal(t, "settings and link after a purge", []bool{m.has(settings), m.has(enabled)}, []bool{false, false})
	equal(t, "state after a purge", m.run("cat", state), "kept")
}

// It installs the last commit, as a clone has nothing else.
func TestInstallFromAClone(t *testing.T) {
	t.Parallel()
	n, dir := rig.NewNode(t, "laptop"), t.TempDir()
	clone, staged := filepath.Join(dir, "clone"), filepath.Join(dir, "staged here")
	run(t, dir, "git", "clone", "--quiet", "--depth=1", "--no-tags", "file://"+checkout, clone)
	run(t, clone, "git", "tag", "v4.5.6-rc1")
	place := []string{"DESTDIR=" + staged, "PREFIX=/opt/net & tools"}
	prefix := filepath.Join(staged, "opt/net & tools")

	run(t, clone, "make", append(place, "install")...)
	equal(t, "left in the clone", run(t, clone, "git", "status", "--porcelain", "--ignored"), "")
	checkTree(t, prefix, `"/opt/net & tools/bin/pathpulse"`)
	binary := filepath.Join(prefix, "bin/pathpulse")
	equal(t, "version", run(t, dir, binary, "version"), "pathpulse 4.5.6~rc1\n")
	runLab(t, n, binary)

	rig.Check(t, os.WriteFile(filepath.Join(prefix, "bin/other"), nil, 0o644))
	run(t, clone, "make", append(place, "uninstall")...)
	equal(t, "left after uninstalling", run(t, prefix, "find", ".", "-type", "f"), "./bin/other\n")
}

func TestMakeRefusesBadVariables(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ target, variable, want string }{
		{"package", "ARCHS=amd64 x86", `ARCHS has "x86"`},
		{"package", "VERSION=v1.2", `version "v1.2" must start with a digit`},
		{"install", "VERSION=1 2", `version "1 2"`},
		{"install", "PREFIX=local", "must be an absolute path"},
	} {
		dir := t.TempDir()
		out, err := try(checkout, "make", c.target, "DIST="+dir, "DESTDIR="+dir+"/", c.variable)
		if err == nil {
			t.Errorf("make %s takes %s", c.target, c.variable)
		}
		contains(t, out, c.want)
		equal(t, "written", run(t, dir, "ls"), "")
	}
}

func TestVersionsSortAsTheHistory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	git := []string{"-c", "user.name=test", "-c", "user.email=test@example.net", "-c", "commit.gpgSign=false", "-c", "tag.gpgSign=false"}
	run(t, dir, "git", "init", "--quiet")
	last := "0"
	for _, tag := range []string{"", "", "v1.0.0-rc1", "", "v1.0.0", "", "", "v1.0.1"} {
		run(t, dir, "git", append(git, "commit", "--allow-empty", "--message=change")...)
		if tag != "" {
			run(t, dir, "git", append(git, "tag", tag)...)
		}
		next := strings.TrimSpace(run(t, dir, deployed("package/version.sh")))
		run(t, dir, "dpkg", "--compare-versions", last, "lt", next)
		last = next
	}
	equal(t, "the last version", last, "1.0.1")
}

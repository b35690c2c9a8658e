//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// moveToSmallDisk puts the controller's state directory on a file system that only the lab sees.
func (c *chaos) moveToSmallDisk() {
	c.disk = filepath.Join(c.dir, "disk")
	c.check(os.Mkdir(c.disk, 0o700))
	state := c.stateDir(loneController)
	c.terminate(loneController)
	c.run("lab", "exec", loneController, "--", "sh", "-c",
		`mount -t tmpfs -o size=64m small "$1" && mv "$2" "$1/state" && ln -s "$1/state" "$2"`, "sh", c.disk, state)
	c.run("lab", "start", loneController)
	c.eventually(func() error { return c.readiness(http.StatusOK) })
}

// onDisk returns the path by which the test reaches a file on the small disk.
func (c *chaos) onDisk(name string) string {
	return filepath.Join(fmt.Sprintf("/proc/%d/root", c.status().PID), c.disk, name)
}

func (c *chaos) writeFiller() {
	file, err := os.Create(c.onDisk("filler"))
	c.check(err)
	defer file.Close()
	for block := make([]byte, 1<<20); err == nil; {
		_, err = file.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		c.Fatalf("filling the disk: %v", err)
	}
}

func (c *chaos) removeFiller() { c.check(os.Remove(c.onDisk("filler"))) }

func (c *chaos) readiness(want int) error {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(strings.TrimSuffix(c.hosts[loneController].Metrics, "/metrics") + "/readyz")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != want {
		return fmt.Errorf("promise 4: /readyz answers %s, want %d", response.Status, want)
	}
	return nil
}

// fillDisk fills the controller's disk amid commits, and cuts a link meanwhile. Half the
// time, the controller is killed before it has had room to store any of that.
func (c *chaos) fillDisk() {
	defer c.beside(c.controllers, c.keepCommitting)()
	time.Sleep(between(c.random, 0, 2*time.Second))
	free := c.inflict(fill, loneController)
	time.Sleep(between(c.random, 0, 2*time.Second))
	_, heal := c.cutAndAwaitPage()
	c.eventually(func() error {
		for _, p := range latestPages(c.pages.all()) {
			if p.Topic == "disk" && p.Status == "open" {
				return c.readiness(http.StatusServiceUnavailable)
			}
		}
		return errors.New("promise 4: the webhook is not told of the full disk")
	})
	start := func() {}
	if c.random.IntN(2) == 0 {
		start = c.inflict(kill, loneController)
	}
	heal()
	free()
	start()
	c.eventually(func() error { return c.readiness(http.StatusOK) })
}

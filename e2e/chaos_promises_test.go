//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
)

// checkPromises waits until everything has recovered by itself, and then judges the round.
// A promise that is broken for good fails at once; one that may yet be kept is waited for.
func (c *chaos) checkPromises() {
	c.ledger.note("all is mended")
	c.eventually(func() error {
		for _, host := range c.status().hosts() {
			if !host.Running {
				c.Fatalf("%s has ended by itself: %s", host.Name, host.Exit)
			}
		}
		for _, amiss := range []func() error{c.readEvents, c.intentSettled, c.stateSettled, c.historySettled, c.accessSettled, c.pagesSettled} {
			if err := amiss(); err != nil {
				return err
			}
		}
		return nil
	})
	c.checkCommits()
	c.checkRestarts()
	c.ledger.note("all has recovered")
}

// intentSettled wants one leader, and the same latest commit on each controller and router.
func (c *chaos) intentSettled() error {
	latest, err := c.readCommits()
	if err != nil {
		return err
	}
	for _, router := range routers {
		if err := c.hasGeneration(router, latest); err != nil {
			return fmt.Errorf("promise 2: %w", err)
		}
		if !c.configs[router].reached(latest) {
			return fmt.Errorf("a subscriber of %s has not been told of commit %d", router, latest)
		}
	}
	if len(c.controllers) > 1 {
		if _, err = c.leader(c.controllers); err != nil {
			return err
		}
	}
	_, err = agreed[any](c, "export")
	return err
}

// stateSettled wants every controller to show the same healthy network, and the same past.
func (c *chaos) stateSettled() error {
	incidents, err := agreed[[]incident](c, "show", "incidents", "--all")
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(incidents, func(in incident) bool { return in.Status != "closed" }); i >= 0 {
		return fmt.Errorf("an incident is still open: %+v", incidents[i])
	}
	sessions, err := agreed[[]session](c, "show", "sessions")
	if err == nil && (len(sessions) != chaosSessions || slices.ContainsFunc(sessions, func(s session) bool { return s.State != "up" })) {
		return fmt.Errorf("want %d session ends, all up: %+v", chaosSessions, sessions)
	}
	return err
}

func (c *chaos) historySettled() error {
	if err := c.readEvents(); err != nil {
		return err
	}
	for _, router := range routers {
		if err := c.matchesHistory(router); err != nil {
			return err
		}
	}
	return nil
}

// show runs a command against a host that may not be ready for it.
func show[T any](c *chaos, host string, args ...string) (v T, err error) {
	r := c.try(append(args, "--server", c.hosts[host].GNMI, "-o", "json")...)
	if r.code != 0 {
		return v, fmt.Errorf("%s at %s: %s", args, host, r.stderr)
	}
	return v, json.Unmarshal([]byte(r.stdout), &v)
}

// agreed returns the output of a command, if it is the same at every controller.
func agreed[T any](c *chaos, args ...string) (first T, err error) {
	for i, controller := range c.controllers {
		v, err := show[T](c, controller, args...)
		if err != nil {
			return first, err
		}
		if i > 0 && !reflect.DeepEqual(v, first) {
			return first, fmt.Errorf("%s differs between %s and %s:\n%+v\n%+v", args, c.controllers[0], controller, first, v)
		}
		first = v
	}
	return first, nil
}

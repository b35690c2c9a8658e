//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netns"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	pagerAddress = "127.0.0.1:8080"
	chaosWebhook = "  webhooks: [{name: noc, url: \"http://" + pagerAddress + "\"}]\n"
)

// pager is a webhook's server. It drops repeats, as the manual tells receivers to.
type pager struct {
	mu    sync.Mutex
	keys  map[string]bool
	pages []page
	note  func(format string, args ...any)
}

type page struct {
	bus.Incident
	arrived time.Time
	// opens says that the incident was new or closed, and is now open.
	opens bool
}

// listenForPages serves the webhook in the controller's namespace, which outlasts its process.
func (c *chaos) listenForPages() *pager {
	namespace, err := netns.GetFromPid(c.status().Controller.PID)
	c.check(err)
	defer namespace.Close()
	var listener net.Listener
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // The thread ends with this goroutine.
		if err = netns.Set(namespace); err == nil {
			listener, err = net.Listen("tcp", pagerAddress)
		}
	}()
	<-done
	c.check(err)
	p := &pager{keys: map[string]bool{}, note: c.ledger.note}
	server := &http.Server{Handler: p, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }() // It ends with the test.
	c.Cleanup(func() { server.Close() })
	return p
}

func (p *pager) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	var in bus.Incident
	if json.NewDecoder(r.Body).Decode(&in) != nil {
		return // The controller was killed as it posted.
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	key := r.Header.Get("Idempotency-Key")
	if p.keys[key] {
		return
	}
	p.keys[key] = true
	p.note("  page: %s %s %s %s%v: %s", in.ID, in.Status, in.Kind, in.Topic, in.Suspects, in.Summary)
	p.pages = append(p.pages, page{in, time.Now(), in.Status == "open" && latestPages(p.pages)[in.ID].Status != "open"})
}

func (p *pager) all() []page {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.pages)
}

func latestPages(pages []page) map[string]page {
	latest := map[string]page{}
	for _, p := range pages {
		latest[p.ID] = p
	}
	return latest
}

// cutAndAwaitPage cuts any link but a-b, and waits until the webhook is told just which.
func (c *chaos) cutAndAwaitPage() (told page, heal func()) {
	link, began := []string{"b-c", "c-d", "d-e"}[c.random.IntN(3)], time.Now()
	heal = c.inflict(cut, link)
	c.eventually(func() error {
		for _, told = range latestPages(c.pages.all()) {
			if told.arrived.After(began) && told.Status == "open" && told.Kind == "link" && slices.Equal(told.Suspects, []string{link}) {
				return nil
			}
		}
		return fmt.Errorf("promise 4: the webhook is not told of the cut of %s", link)
	})
	return told, heal
}

// pagesSettled wants all that was posted to be closed, and each full disk to be named once.
func (c *chaos) pagesSettled() error {
	if c.pages == nil {
		return nil
	}
	pages, named := c.pages.all(), 0
	for _, p := range latestPages(pages) {
		if p.Status != "closed" {
			return fmt.Errorf("promise 4: the webhook is not told that %s has closed: %s", p.ID, p.Summary)
		}
	}
	for _, p := range pages {
		if p.Topic == "disk" && p.opens {
			named++
		}
	}
	if fills := c.ledger.count(fill, loneController); named != fills {
		c.Fatalf("promise 4: the disk was full %d times, and the webhook was told so %d times", fills, named)
	}
	return nil
}

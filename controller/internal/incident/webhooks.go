package incident

import (
	"log/slog"
	"sync"

	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// WebhooksConfig configures Webhooks.
type WebhooksConfig struct {
	// History returns the latest commits.
	History func() []datastore.Revision
	// LoopbackOnly is the rule of --insecure.
	LoopbackOnly bool
	// Report is told of each webhook's status during a term, and of nil when that is over.
	Report func(name string, s *webhook.Status)
	Log    *slog.Logger
}

// Webhooks has the webhooks of the intent. Every controller keeps them, to be ready for a
// term or an outage. It is safe for concurrent use.
type Webhooks struct {
	config WebhooksConfig

	mu sync.Mutex
	// targets is replaced by each commit, and never changed.
	targets map[string]webhook.Target
	// sender is nil on standby.
	sender *webhook.Sender
}

// NewWebhooks returns an empty set.
func NewWebhooks(c WebhooksConfig) *Webhooks { return &Webhooks{config: c} }

// Configure follows a commit.
func (w *Webhooks) Configure(intent *yangtree.Node) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.targets = targetsOf(intent)
	if w.sender != nil {
		w.sender.Configure(w.targets)
	}
}

// OutageSender returns a sender for the present webhooks that needs no term and no store.
// It shows no status.
func (w *Webhooks) OutageSender() *webhook.Sender {
	w.mu.Lock()
	defer w.mu.Unlock()
	return webhook.New(webhook.Config{
		Targets:      w.targets,
		LoopbackOnly: w.config.LoopbackOnly,
		Report:       func(string, *webhook.Status) {},
		Log:          w.config.Log,
	})
}

func (w *Webhooks) any() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.targets) > 0
}

// beginTerm returns a sender that carries on where the last term stopped, and follows
// commits until endTerm.
func (w *Webhooks) beginTerm(progress map[string]webhook.Progress, stored map[string]Record) *webhook.Sender {
	latest := make(map[string]webhook.Message, len(stored))
	for id, record := range stored {
		latest[id] = record.WebhookMessage(func() {})
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sender = webhook.New(webhook.Config{
		Targets:      w.targets,
		Removed:      removedTargets(w.config.History()),
		Progress:     progress,
		Latest:       latest,
		LoopbackOnly: w.config.LoopbackOnly,
		Report:       w.config.Report,
		Log:          w.config.Log,
	})
	return w.sender
}

func (w *Webhooks) endTerm() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, name := range w.sender.Names() {
		w.config.Report(name, nil)
	}
	w.sender = nil
}

func targetsOf(intent *yangtree.Node) map[string]webhook.Target {
	return webhook.Targets(intent)
}

// removedTargets returns the webhooks that commits took out, as they were then. So a restart
// or a takeover does not cost them their closings, and their secrets are stored nowhere else.
func removedTargets(history []datastore.Revision) map[string]webhook.Target {
	removed := map[string]webhook.Target{}
	for _, r := range history {
		after := targetsOf(r.After)
		for name, target := range targetsOf(r.Before) {
			if _, kept := after[name]; !kept {
				removed[name] = target
			}
		}
	}
	return removed
}

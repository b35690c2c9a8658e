package labcmd

import (
	"context"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/gen/model"
)

// The demo's grey failure.
const (
	lossyLink = "p2-p3"
	lossyFrom = "p2"
	lossShare = "10%"
)

func (d *demo) impair(ctx context.Context) error {
	d.say("\n4. A grey failure: another link starts to lose %s of its packets, one way. That\n   is too few to keep a session down. But the agents number and count them.", lossShare)
	if err := d.command(ctx, "lab", "impair", lossyLink, "--from", lossyFrom, "--loss", lossShare); err != nil {
		return err
	}
	if err := d.lab.Await(ctx, defaultTimeout, blamesTheLossyLink); err != nil {
		return fmt.Errorf("the loss on %s was not diagnosed: %w", lossyLink, err)
	}
	d.say("\n   The counts become one incident, with the link, the direction and a figure.")
	if err := d.command(ctx, "show", "incidents"); err != nil {
		return err
	}
	d.say("\n5. That link is mended too. Its incident closes once enough packets have arrived.")
	return d.command(ctx, "lab", "heal", lossyLink)
}

func blamesTheLossyLink(network *plan.Network) error {
	open := openIncidents(network)
	if len(open) != 1 {
		return fmt.Errorf("%d incidents are open, not one", len(open))
	}
	incident := open[0]
	if incident.Kind != model.PathpulseNetwork_IncidentKind_loss || !slices.Equal(incident.Suspects, []string{lossyLink}) {
		return fmt.Errorf("the incident is another: %s", incident.GetSummary())
	}
	if len(incident.Impairments) != 1 || incident.GetImpairments(1).GetFrom() != lossyFrom {
		return fmt.Errorf("the incident does not have the one direction from %s: %s", lossyFrom, incident.GetSummary())
	}
	return nil
}

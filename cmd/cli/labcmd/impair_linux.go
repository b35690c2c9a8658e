package labcmd

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/impair"
)

func impairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "impair LINK [--from NODE] [--loss PERCENT] [--delay TIME] [--mtu BYTES]",
		Short:   "Make a link lose frames at random, delay them, or drop the large ones",
		Example: "  pathpulse lab impair p1-p2 --from p1 --loss 5%",
		Args:    names(1, 1),
	}
	flags := cmd.Flags()
	from := flags.String("from", "", "impair only what `NODE` sends")
	loss := flags.String("loss", "", "drop this `PERCENT` of the frames, at random")
	delay := flags.String("delay", "", "hold each frame for this `TIME`, such as 20ms")
	mtu := flags.String("mtu", "", "drop packets of more than these `BYTES`, labels included")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if flags.Changed("from") && *from == "" {
			return usage(cmd)
		}
		if !flags.Changed("loss") && !flags.Changed("delay") && !flags.Changed("mtu") {
			return errors.New("say how to impair the link: give --loss PERCENT, --delay TIME or --mtu BYTES")
		}
		r := control.Request{Op: control.OpImpair, Link: args[0], Node: *from}
		var badLoss, badDelay, badMTU error
		if flags.Changed("loss") {
			r.Impairment.LossPercent, badLoss = parseLoss(*loss)
		}
		if flags.Changed("delay") {
			r.Impairment.DelayMicroseconds, badDelay = parseDelay(*delay)
		}
		if flags.Changed("mtu") {
			r.Impairment.MTU, badMTU = parseMTU(*mtu)
		}
		if err := errors.Join(badLoss, badDelay, badMTU); err != nil {
			return err
		}
		return act(cmd, r, "%s", describeImpairRequest(r))
	}
	return cmd
}

func describeImpairRequest(r control.Request) string {
	what, where := r.Impairment.String(), "each way"
	if what == "" {
		what = "no impairment"
	}
	if r.Node != "" {
		where = fmt.Sprintf("for what %q sends", r.Node)
	}
	return fmt.Sprintf("Link %q has %s %s.", r.Link, what, where)
}

var decimal = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)$`)

func parseLoss(text string) (percent float64, err error) {
	number := strings.TrimSuffix(text, "%")
	percent, err = strconv.ParseFloat(number, 64)
	if err != nil || !decimal.MatchString(number) || percent > 100 {
		return 0, fmt.Errorf("--loss %q is not a percentage from 0 to 100, such as 1 or 0.5%%", text)
	}
	return percent, nil
}

func parseDelay(text string) (microseconds int64, err error) {
	delay, err := time.ParseDuration(text)
	switch {
	case err != nil && decimal.MatchString(text):
		return 0, fmt.Errorf("--delay %q has no unit; write %sms for milliseconds", text, text)
	case err != nil || delay < 0 || delay > impair.MaxDelay:
		return 0, fmt.Errorf("--delay %q is not a time from 0 to %s, such as 20ms", text, impair.MaxDelay)
	case delay > 0 && delay < time.Microsecond:
		return 0, fmt.Errorf("--delay %q is less than a microsecond, which is the least", text)
	}
	return delay.Microseconds(), nil
}

func parseMTU(text string) (int, error) {
	mtu, err := strconv.Atoi(text)
	if err != nil || mtu < 128 || mtu > 1500 {
		return 0, fmt.Errorf("--mtu %q is not a size from 128 to 1500 bytes", text)
	}
	return mtu, nil
}

// impairmentRows has a row for each direction that is impaired, or has been.
func impairmentRows(links []control.Link) [][]string {
	rows := [][]string{{"LINK", "FROM", "IMPAIRMENT", "PASSED", "DROPPED", "TOO LARGE", "OVERRUN"}}
	for _, link := range links {
		for _, way := range link.Impairments {
			row := []string{link.Name, way.From, way.String()}
			if !way.Active() {
				row[2] = "ended"
			}
			for _, count := range []uint64{way.Passed, way.Dropped, way.TooLarge, way.Overrun} {
				row = append(row, strconv.FormatUint(count, 10))
			}
			rows = append(rows, row)
		}
	}
	return rows
}

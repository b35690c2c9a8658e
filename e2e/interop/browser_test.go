//go:build interop && linux

package interop

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// browser is a tab of headless Chromium, which can reach only its node.
type browser struct {
	t   testing.TB
	ctx context.Context
}

// openBrowser shows a page. The test fails if the page throws an exception or
// breaks its security policy.
func openBrowser(t testing.TB, n *rig.Node, url string) browser {
	t.Helper()
	chromium, nsenter := rig.Tool(t, "chromium", "chromium"), rig.Tool(t, "nsenter", "util-linux")
	var namespace string
	rig.Check(t, n.Do(func() error {
		namespace = fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), unix.Gettid())
		return nil
	}))
	ctx, stopAll := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.DisableGPU, chromedp.StartTimeout(rig.Patience),
		chromedp.IgnoreCertErrors, // Each controller is its own authority.
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			cmd.Path, cmd.Args = nsenter, append([]string{nsenter, "--net=" + namespace}, cmd.Args...)
			cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		}))...)
	ctx, stop := chromedp.NewContext(ctx)
	var reading sync.WaitGroup
	t.Cleanup(func() {
		stop()
		stopAll()
		reading.Wait()
	})
	rig.Check(t, chromedp.Do(ctx))
	messages := chromedp.Console(ctx)
	reading.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			// Chromium logs a stream that cannot be opened, which the tests bring about.
			if m.IsException() || m.Type == chromedp.ConsoleError && !strings.Contains(m.Text, "Failed to load resource") {
				t.Errorf("the page's console: %v", m)
			}
		}
	})
	b := browser{t, ctx}
	b.do(chromedp.EmulateViewport(1440, 810), chromedp.Navigate(url))
	return b
}

func inBrowser[T any](b browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, rig.Patience)
	defer cancel()
	value, err := chromedp.Run(ctx, action)
	rig.Check(b.t, err)
	return value
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	inBrowser(b, chromedp.Steps(steps...))
}

func (b browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// search presses the key for the search box. Unlike press, it lets the page keep
// the key's character from being typed, as a keyboard does.
func (b browser) search() {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"})
	rig.Check(b.t, err)
}

// preload runs a script ahead of each page that is loaded from now on.
func (b browser) preload(script string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: script})
	rig.Check(b.t, err)
}

// texts returns the text of each element that a selector matches.
func (b browser) texts(selector string) []string {
	b.t.Helper()
	return inBrowser(b, chromedp.Evaluate[[]string](fmt.Sprintf("[...document.querySelectorAll(%q)].map(e => e.textContent)", selector)))
}

func (b browser) await(selector, want string, holds func([]string) bool) {
	b.t.Helper()
	rig.Eventually(b.t, func() error {
		if texts := b.texts(selector); !holds(texts) {
			return fmt.Errorf("%s: want %s, got %d: %.2000q", selector, want, len(texts), strings.Join(texts, " | "))
		}
		return nil
	})
}

// shows waits until what a selector matches has a text in it.
func (b browser) shows(selector, text string) {
	b.t.Helper()
	b.await(selector, fmt.Sprintf("%q", text), func(texts []string) bool { return strings.Contains(strings.Join(texts, "\n"), text) })
}

// has waits until a selector matches so many elements.
func (b browser) has(selector string, count int) {
	b.t.Helper()
	b.await(selector, fmt.Sprint(count), func(texts []string) bool { return len(texts) == count })
}

// tabTo presses Tab until an element that the selector matches has the focus.
func (b browser) tabTo(selector string) {
	b.t.Helper()
	for range 100 {
		if b.press("\t"); len(b.texts(selector+":focus")) > 0 {
			return
		}
	}
	b.t.Fatalf("Tab does not reach %s", selector)
}

// prefer sets the system's colour scheme.
func (b browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	rig.Check(b.t, err)
}

// screenshot writes NAME-dark.png and NAME-light.png, if PATHPULSE_SCREENSHOTS
// names a folder for them.
func (b browser) screenshot(name string) {
	b.t.Helper()
	dir := os.Getenv("PATHPULSE_SCREENSHOTS")
	if dir == "" {
		return
	}
	rig.Check(b.t, os.MkdirAll(dir, 0o755))
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		rig.Check(b.t, os.WriteFile(filepath.Join(dir, name+"-"+scheme+".png"), inBrowser(b, chromedp.CaptureScreenshot()), 0o644))
	}
}

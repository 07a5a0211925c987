package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

var screenshot = flag.String("screenshot", "", "PNG `file` to save the page to; run one test")

// spies note what the page plays and notifies, and make it believe that it is in the background.
const spies = `{
	window.spied = { alarms: 0, loudest: 0, notified: [] };
	const { start, stop } = AudioBufferSourceNode.prototype;
	AudioBufferSourceNode.prototype.start = function (...when) {
		start.apply(this, when);
		queueMicrotask(() => this.loop ? spied.alarms++ : spied.loudest = this.buffer.getChannelData(0).reduce((a, b) => Math.max(a, b), spied.loudest));
	};
	AudioBufferSourceNode.prototype.stop = function () { stop.call(this); if (this.loop) spied.alarms--; };
	window.Notification = class {
		static permission = "granted";
		static requestPermission() {}
		constructor(title, { body }) { spied.notified.push(title + ": " + body); }
		close() {}
	};
	document.hasFocus = () => false;
	true
}`

type tab struct {
	*testing.T
	ctx context.Context
}

func (l *lab) openBrowser() tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(l, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("use-fake-device-for-media-stream", true), chromedp.Flag("use-fake-ui-for-media-stream", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(l.ctx, options...)
	l.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	l.Cleanup(closeTab)
	p := tab{l.T, ctx}
	p.do(chromedp.EmulateViewport(1280, 860), chromedp.Navigate(l.url))
	return p
}

func (l *lab) openPage() tab {
	p := l.openBrowser()
	p.shows("#link", "^Online$")
	evaluate[bool](p, spies)
	return p
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.Helper()
	require.NoError(p, chromedp.Do(p.ctx, steps...))
}

func evaluate[T any](p tab, script string) T {
	p.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	require.NoError(p, err)
	return value
}

// shows waits for a visible element whose text matches a pattern.
func (p tab) shows(selector, pattern string) {
	p.Helper()
	script := fmt.Sprintf(`{ const e = document.querySelector(%q); e?.checkVisibility() ? e.textContent : "" }`, selector)
	require.EventuallyWithT(p, func(c *assert.CollectT) {
		text, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](script))
		require.NoError(c, err)
		assert.Regexp(c, pattern, text, selector)
	}, patience, tick)
}

// holds waits for a script to be true.
func (p tab) holds(script string) {
	p.Helper()
	require.EventuallyWithT(p, func(c *assert.CollectT) {
		value, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool](script))
		require.NoError(c, err)
		assert.True(c, value, script)
	}, patience, tick)
}

// click first waits as a person would: the page ignores a press on what has only just appeared.
func (p tab) click(selector string) {
	p.Helper()
	p.shows(selector, ".")
	time.Sleep(700 * time.Millisecond)
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p tab) cancel(card, label string) {
	p.Helper()
	p.click(card + " .cancel")
	p.click(fmt.Sprintf("#confirm [aria-label=%q]", label))
}

// places says where each button of the incidents is.
func (p tab) places() map[string][]float64 {
	return evaluate[map[string][]float64](p, `Object.fromEntries([...document.querySelectorAll("#alerts button")].map((b) => {
		const box = b.getBoundingClientRect();
		return [b.closest("li").dataset.key + b.className, [box.x + box.width / 2, box.y + box.height / 2]];
	}))`)
}

func (p tab) photograph() {
	if *screenshot != "" {
		png, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		require.NoError(p, err)
		require.NoError(p, os.WriteFile(*screenshot, png, 0o644))
	}
}

func alertOf(user string) string { return fmt.Sprintf(`#alerts [data-key$=%q]`, user) }
func groupOf(id string) string   { return fmt.Sprintf(`#groups [data-key=%q]`, id) }

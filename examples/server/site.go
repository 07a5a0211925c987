package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
)

//go:embed site
var sample embed.FS

const sitePoll = 250 * time.Millisecond

func (w *wiring) loadSite(ctx context.Context) (err error) {
	switch index := filepath.Join(w.data, "site.index"); {
	case w.siteFolder == "":
		files, _ := fs.Sub(sample, "site") // The name is valid.
		w.site, err = group.LoadSite(files)
	case w.data == "":
		w.siteLoaded = fingerprint(w.siteFolder)
		w.site, err = group.LoadDir(w.siteFolder)
	default:
		if _, unindexed := os.Stat(index); unindexed != nil { // Or else followSite looks, once the server serves.
			w.siteLoaded = fingerprint(w.siteFolder)
		}
		w.site, err = group.OpenDir(w.siteFolder, index)
	}
	if err != nil {
		return err
	}
	if !w.site.Partial() {
		w.showSite()
	}
	service, err := w.site.Service(ctx)
	if err != nil || service.Domain == "" {
		return errors.Join(errors.New("the service configuration names no domain"), err)
	}
	w.config.Directory, w.domain, w.identity = w.site, service.Domain, "sip:mcptt@"+service.Domain
	return nil
}

func (w *wiring) showSite() {
	for _, finding := range w.site.Findings() {
		if text := finding.String(); w.protection.applies(text) {
			w.log.Warn(text)
		}
	}
	w.log.Info("site loaded", "groups", len(w.site.Groups()), "users", len(w.site.Users()))
}

// followSite reloads the site until ctx ends. It waits for the files to come to
// rest, so that one which an editor is replacing is not taken for deleted.
func (w *wiring) followSite(ctx context.Context, hangups <-chan os.Signal) {
	if w.site.Partial() {
		w.siteLoaded = fingerprint(w.siteFolder)
		w.reloadSite()
	}
	seen := w.siteLoaded
	poll := time.NewTimer(sitePoll)
	defer poll.Stop()
	if w.siteFolder == "" {
		poll.Stop()
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		case <-poll.C:
			before, start := seen, time.Now()
			seen = fingerprint(w.siteFolder)
			poll.Reset(max(sitePoll, 50*time.Since(start))) // A large site is looked at less often.
			if seen != before || seen == w.siteLoaded {
				continue
			}
			w.siteLoaded = seen
		}
		w.reloadSite()
	}
}

func (w *wiring) reloadSite() {
	switch err := w.site.Reload(); {
	case err == nil:
		w.showSite()
	case w.site.Partial():
		w.log.Error("site not loaded, only the good files of the last run are served", "error", err)
	default:
		w.log.Error("site not reloaded, the last good one stays", "error", err)
	}
}

// fingerprint changes when a document does, also behind a link.
func fingerprint(folder string) uint64 {
	sum := fnv.New64a()
	var visit func(folder string, top bool)
	visit = func(folder string, top bool) {
		entries, _ := os.ReadDir(folder) // Reload names what cannot be read.
		for _, entry := range entries {
			path := filepath.Join(folder, entry.Name())
			switch info, err := os.Stat(path); {
			case err != nil:
			case info.IsDir() && top:
				visit(path, false)
			case strings.EqualFold(filepath.Ext(strings.TrimSpace(path)), ".xml"):
				fmt.Fprintln(sum, path, info.Size(), info.Mode(), info.ModTime().UnixNano())
			}
		}
	}
	visit(folder, true)
	return sum.Sum64()
}

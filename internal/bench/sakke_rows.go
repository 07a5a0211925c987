//go:build linux

package main

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/eccsi"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/sakke"
)

// wolfSSL is the program with which the tests of internal/mikey check our cryptography.
type wolfSSL string

// buildWolfSSL returns nothing if there is no compiler, or no library.
func (b *bench) buildWolfSSL() wolfSSL {
	probe := exec.Command("gcc", "-E", "-x", "c", "-")
	if probe.Stdin = strings.NewReader("#include <wolfssl/options.h>\n"); probe.Run() != nil {
		return ""
	}
	folder := must(exec.Command("go", "list", "-f", "{{.Dir}}", "github.com/mcptt-go/sdk/internal/mikey").Output())
	source, program := filepath.Join(string(bytes.TrimSpace(folder)), "testdata", "wolfssl.c"), filepath.Join(b.folder, "wolfssl")
	if said, err := exec.Command("gcc", "-O2", "-o", program, source, "-lwolfssl").CombinedOutput(); err != nil {
		failf("compiling %s: %w: %s", source, err, said)
	}
	return wolfSSL(program)
}

// time returns the mean processor time of an operation, which must give the wanted result.
func (w wolfSSL) time(rounds int, wanted []byte, operation string, arguments ...[]byte) time.Duration {
	command := exec.Command(string(w), operation)
	for _, argument := range arguments {
		command.Args = append(command.Args, hex.EncodeToString(argument))
	}
	var nanoseconds bytes.Buffer
	command.Env, command.Stderr = []string{"ROUNDS=" + strconv.Itoa(rounds)}, &nanoseconds
	if result := must(command.Output()); string(result) != hex.EncodeToString(wanted) {
		failf("wolfSSL's %s gave %s", operation, result)
	}
	return time.Duration(must(strconv.Atoi(nanoseconds.String())))
}

func sakkeRow(b *bench) {
	wolf, a := b.buildWolfSSL(), newAuthority(must(mikey.GenerateMasters(rand.Reader)))
	period := a.PeriodAt(time.Now())
	uid := a.UID(serverIdentity, period)
	rsk, ssk, pvt, err := a.Issue(rand.Reader, serverIdentity, period)
	check(err)

	z, secret := must(sakke.ParsePublicKey(a.EncryptionKey)), []byte(rand.Text()[:sakke.SecretSize])
	wrapped, rounds := must(z.Encapsulate(uid[:], secret)), sized(b, 15, 1)
	unwrap := func(r *sakke.Receiver) func() { return func() { must(r.Decapsulate(wrapped)) } }
	var receiver *sakke.Receiver
	// A receiver that is much used keeps a table. wolfSSL is given none, so ours is new in each turn.
	b.compareWith(wolf, "SAKKE decapsulation", func() time.Duration {
		receiver = must(sakke.NewReceiver(z, uid[:], rsk))
		return meanCPU(rounds, unwrap(receiver))
	}, func() time.Duration {
		return wolf.time(rounds, secret, "decapsulate", a.EncryptionKey, uid[:], rsk, wrapped)
	})
	if !b.tiny {
		meanCPU(20, unwrap(receiver))
		b.note("with the table that a server keeps: %.2f ms of CPU", millis(meanCPU(rounds, unwrap(receiver))))
	}

	kpak, rounds := must(eccsi.ParsePublicKey(a.AuthenticationKey)), sized(b, 200, 1)
	signature := must(must(eccsi.NewSigner(kpak, uid[:], ssk, pvt)).Sign(rand.Reader, wrapped))
	b.compareWith(wolf, "ECCSI verification",
		func() time.Duration {
			return meanCPU(rounds, func() { check(kpak.Verify(uid[:], wrapped, signature)) })
		},
		func() time.Duration {
			return wolf.time(rounds, []byte{1}, "verify", a.AuthenticationKey, uid[:], wrapped, signature)
		})
}

func meanCPU(rounds int, work func()) time.Duration {
	return process{pid: os.Getpid()}.cpuOf(func() {
		for range rounds {
			work()
		}
	}) / time.Duration(rounds)
}

// compareWith takes turns with wolfSSL, and judges the medians.
func (b *bench) compareWith(wolf wolfSSL, what string, ours, theirs func() time.Duration) {
	var own, other []time.Duration
	for range sized(b, 9, 1) {
		if own = append(own, ours()); wolf != "" {
			other = append(other, theirs())
		}
	}
	if mine := millis(percentile(own, 50)); wolf == "" {
		b.note("%s: %.2f ms of CPU; no baseline, since gcc or wolfSSL is not installed", what, mine)
	} else {
		bare := millis(percentile(other, 50))
		b.judgeAtMost(mine/bare, 1.5, "%s: %.2f ms of CPU, wolfSSL %.2f ms", what, mine, bare)
	}
}

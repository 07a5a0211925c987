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

	compare := func(what string, rounds int, ours func() error, theirs func() time.Duration) {
		var own, other []time.Duration
		for range sized(b, 9, 1) {
			own = append(own, process{pid: os.Getpid()}.cpuOf(func() {
				for range rounds {
					check(ours())
				}
			})/time.Duration(rounds))
			if wolf != "" {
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

	z, secret, rounds := must(sakke.ParsePublicKey(a.EncryptionKey)), []byte(rand.Text()[:sakke.SecretSize]), sized(b, 20, 1)
	receiver, wrapped := must(sakke.NewReceiver(z, uid[:], rsk)), must(z.Encapsulate(uid[:], secret))
	compare("SAKKE decapsulation", rounds, func() error { _, err := receiver.Decapsulate(wrapped); return err },
		func() time.Duration {
			return wolf.time(rounds, secret, "decapsulate", a.EncryptionKey, uid[:], rsk, wrapped)
		})

	kpak, rounds := must(eccsi.ParsePublicKey(a.AuthenticationKey)), sized(b, 200, 1)
	signature := must(must(eccsi.NewSigner(kpak, uid[:], ssk, pvt)).Sign(rand.Reader, wrapped))
	compare("ECCSI verification", rounds, func() error { return kpak.Verify(uid[:], wrapped, signature) },
		func() time.Duration {
			return wolf.time(rounds, []byte{1}, "verify", a.AuthenticationKey, uid[:], wrapped, signature)
		})
}

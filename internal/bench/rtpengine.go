//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"time"
)

// rtpengine is that program in userspace mode, and a connection for its ng protocol.
type rtpengine struct {
	process
	control *net.UDPConn
	cookie  int
}

// startRtpengine returns nil if it is not installed.
func (b *bench) startRtpengine() *rtpengine {
	program, err := exec.LookPath("rtpengine")
	if err != nil {
		return nil
	}
	var address netip.AddrPort
	b.scope(func() { address = b.openPort().address })
	e := &rtpengine{control: must(net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(address)))}
	b.atEnd(func() { _ = e.control.Close() })
	// Its ports lie below those that the system hands out.
	e.process = b.launch(exec.Command(program, "--config-file=none", "--foreground", "--log-stderr", "--log-level=2", "--table=-1",
		"--interface="+anyPort.Addr().String(), "--listen-ng="+address.String(), "--port-min=20000", "--port-max=24000"))
	await("rtpengine to start", func() bool {
		_, err := e.command("command", "ping")
		return err == nil
	})
	return e
}

// command sends a bencoded dictionary of these keys and values.
func (e *rtpengine) command(fields ...string) ([]byte, error) {
	e.cookie++
	text := fmt.Appendf(nil, "%d d", e.cookie)
	for _, field := range fields {
		text = fmt.Appendf(text, "%d:%s", len(field), field)
	}
	if _, err := e.control.Write(append(text, 'e')); err != nil {
		return nil, err
	}
	check(e.control.SetReadDeadline(time.Now().Add(patience)))
	answer := make([]byte, 4096)
	size, err := e.control.Read(answer)
	if err == nil && bytes.Contains(answer, []byte("error-reason")) {
		err = fmt.Errorf("rtpengine: %s", answer[:size])
	}
	return answer[:size], err
}

// connect returns where the caller is to send its speech.
func (e *rtpengine) connect(caller, callee *user) netip.AddrPort {
	sdp := func(u *user) string {
		return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]v\r\ns=-\r\nc=IN IP4 %[1]v\r\nt=0 0\r\nm=audio %[2]d RTP/AVP %[3]d\r\na=rtpmap:%[3]d AMR-WB/16000\r\n",
			anyPort.Addr(), u.audio().address.Port(), speechType)
	}
	call := string(caller.id)
	must(e.command("call-id", call, "command", "offer", "from-tag", "caller", "sdp", sdp(caller)))
	answer := must(e.command("call-id", call, "command", "answer", "from-tag", "caller", "sdp", sdp(callee), "to-tag", "callee"))
	return netip.AddrPortFrom(anyPort.Addr(), uint16(number(answer, "m=audio ")))
}

/* AEAD_AES_128_GCM by libsrtp2: seal|open rtp|rtcp KEY_AND_SALT MKI ROC PACKET, all but
 * the first two in hexadecimal. It prints the resulting packet. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <srtp2/srtp.h>

#define CHECK(call) do { int e = (call); if (e) { fprintf(stderr, "%s: %d\n", #call, e); exit(1); } } while (0)

static int unhex(const char *digits, unsigned char *out) {
	int n = 0;
	for (; *digits; digits += 2)
		sscanf(digits, "%2hhx", &out[n++]);
	return n;
}

int main(int argc, char **argv) {
	static unsigned char key[64], mki[8];
	static _Alignas(4) unsigned char packet[2048];
	int seal = !strcmp(argv[1], "seal"), control = !strcmp(argv[2], "rtcp");
	int size = unhex(argv[6], packet);
	unsigned char *source = packet + (control ? 4 : 8);
	unhex(argv[3], key);
	srtp_master_key_t master = {key, mki, unhex(argv[4], mki)}, *masters[] = {&master};
	srtp_policy_t policy = {.keys = masters, .num_master_keys = 1};
	srtp_t session;
	policy.ssrc.type = ssrc_specific;
	policy.ssrc.value = (unsigned)source[0] << 24 | source[1] << 16 | source[2] << 8 | source[3];
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
	CHECK(srtp_init());
	CHECK(srtp_create(&session, &policy));
	CHECK(srtp_set_stream_roc(session, policy.ssrc.value, strtoul(argv[5], NULL, 16)));
	if (seal)
		CHECK((control ? srtp_protect_rtcp_mki : srtp_protect_mki)(session, packet, &size, 1, 0));
	else
		CHECK((control ? srtp_unprotect_rtcp_mki : srtp_unprotect_mki)(session, packet, &size, 1));
	for (int i = 0; i < size; i++)
		printf("%02x", packet[i]);
	return 0;
}

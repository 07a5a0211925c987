/* ECCSI and SAKKE by wolfSSL. Arguments and results are hexadecimal.
 *
 *   verify KPAK ID MESSAGE SIGNATURE      prints 01 or 00
 *   sign KPAK ID SSK PVT MESSAGE          prints the signature
 *   encapsulate Z ID SSV                  prints R and H
 *   decapsulate Z ID RSK DATA             prints the SSV
 *
 * ROUNDS in the environment repeats the operation; its mean time goes to stderr in ns.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define CHECK(call) do { int e = (call); if (e) { fprintf(stderr, "%s: %d\n", #call, e); exit(1); } } while (0)
#define SHA WC_HASH_TYPE_SHA256

static struct { byte data[2048]; word32 size; } arg[5];
static byte out[512];
static word32 outSize;
static WC_RNG rng;
static EccsiKey eccsi;
static SakkeKey sakke;

static void bind(const byte *token) {
	static mp_int ssk;
	ecc_point *pvt = wc_ecc_new_point();
	byte hash[WC_MAX_DIGEST_SIZE], size = sizeof hash;
	CHECK(wc_DecodeEccsiPvt(&eccsi, token, 65, pvt));
	CHECK(wc_HashEccsiId(&eccsi, SHA, arg[1].data, arg[1].size, pvt, hash, &size));
	CHECK(wc_SetEccsiHash(&eccsi, hash, size));
	if (token == arg[3].data) {
		int valid = 0;
		CHECK(mp_init(&ssk));
		CHECK(wc_DecodeEccsiSsk(&eccsi, arg[2].data, arg[2].size, &ssk));
		CHECK(wc_ValidateEccsiPair(&eccsi, SHA, arg[1].data, arg[1].size, &ssk, pvt, &valid) || !valid);
		CHECK(wc_SetEccsiPair(&eccsi, &ssk, pvt));
	}
	wc_ecc_del_point(pvt);
}

static void run(char operation) {
	int verified = 0;
	word16 size = 257;
	switch (operation) {
	case 'v':
		bind(arg[3].data + 64);
		CHECK(wc_VerifyEccsiHash(&eccsi, SHA, arg[2].data, arg[2].size, arg[3].data, arg[3].size, &verified));
		out[0] = verified, outSize = 1;
		break;
	case 's':
		bind(arg[3].data);
		outSize = 129;
		CHECK(wc_SignEccsiHash(&eccsi, &rng, SHA, arg[4].data, arg[4].size, out, &outSize));
		break;
	case 'e':
		memcpy(out + 257, arg[2].data, 16), outSize = 273;
		CHECK(wc_MakeSakkeEncapsulatedSSV(&sakke, SHA, out + 257, 16, out, &size));
		break;
	default:
		memcpy(out, arg[3].data + 257, 16), outSize = 16;
		CHECK(wc_DeriveSakkeSSV(&sakke, SHA, out, 16, arg[3].data, 257));
	}
}

int main(int argc, char **argv) {
	char operation = argv[1][0];
	int rounds = getenv("ROUNDS") ? atoi(getenv("ROUNDS")) : 1;
	for (int i = 0; i + 2 < argc; i++)
		for (char *p = argv[i + 2]; *p; p += 2)
			sscanf(p, "%2hhx", &arg[i].data[arg[i].size++]);
	CHECK(wc_InitRng(&rng));
	if (operation == 'v' || operation == 's') {
		CHECK(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
		CHECK(wc_ImportEccsiPublicKey(&eccsi, arg[0].data, arg[0].size, 0));
	} else {
		CHECK(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
		CHECK(wc_ImportSakkePublicKey(&sakke, arg[0].data, arg[0].size, 1));
		CHECK(wc_SetSakkeIdentity(&sakke, arg[1].data, arg[1].size));
		if (operation == 'd') {
			ecc_point *rsk = wc_ecc_new_point();
			CHECK(wc_DecodeSakkeRsk(&sakke, arg[2].data, arg[2].size, rsk));
			CHECK(wc_SetSakkeRsk(&sakke, rsk, NULL, 0));
		}
	}
	clock_t start = clock();
	for (int i = 0; i < rounds; i++)
		run(operation);
	fprintf(stderr, "%.0f", (double)(clock() - start) * 1e9 / CLOCKS_PER_SEC / rounds);
	for (word32 i = 0; i < outSize; i++)
		printf("%02x", out[i]);
	return 0;
}

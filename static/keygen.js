// Makes a P-256 key in the browser, saves it as a download, and fills in its certificate request.
// Only the request is ever sent.

/**
 * One DER value.
 * @param {number} tag
 * @param {...ArrayLike<number>} parts
 * @returns {number[]}
 */
function der(tag, ...parts) {
  const body = parts.flatMap((part) => Array.from(part));
  // Nothing here is longer than 255 bytes.
  return [tag, ...(body.length < 128 ? [] : [0x81]), body.length, ...body];
}

/**
 * An unsigned big-endian number as a DER INTEGER.
 * @param {Uint8Array} bytes
 * @returns {number[]}
 */
function integer(bytes) {
  const digits = bytes.slice(bytes.findIndex((byte) => byte !== 0));
  return der(0x02, digits[0] < 0x80 ? [] : [0], digits);
}

/**
 * @param {string} label
 * @param {ArrayLike<number>} bytes
 * @returns {string}
 */
function pem(label, bytes) {
  const body = btoa(String.fromCharCode(...Array.from(bytes))).replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${body}-----END ${label}-----\n`;
}

/**
 * A PKCS#10 request with an empty subject: the CA writes the subject.
 * @param {CryptoKeyPair} pair
 * @returns {Promise<string>}
 */
async function request(pair) {
  const publicKey = new Uint8Array(await crypto.subtle.exportKey("spki", pair.publicKey));
  const info = der(0x30, der(0x02, [0]), der(0x30), publicKey, der(0xa0));
  const algorithm = { name: "ECDSA", hash: "SHA-256" };
  const raw = new Uint8Array(await crypto.subtle.sign(algorithm, pair.privateKey, new Uint8Array(info)));
  const signature = der(0x30, integer(raw.slice(0, 32)), integer(raw.slice(32)));
  const ecdsaWithSha256 = der(0x30, der(0x06, [0x2a, 0x86, 0x48, 0xce, 0x3d, 0x04, 0x03, 0x02]));
  return pem("CERTIFICATE REQUEST", der(0x30, info, ecdsaWithSha256, der(0x03, [0], signature)));
}

/**
 * @param {HTMLTextAreaElement} field
 * @param {Element} status
 * @returns {Promise<void>}
 */
async function makeKey(field, status) {
  const pair = await crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, true, ["sign"]);
  const key = pem("PRIVATE KEY", new Uint8Array(await crypto.subtle.exportKey("pkcs8", pair.privateKey)));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([key], { type: "application/x-pem-file" }));
  link.download = "stir-key.pem";
  link.textContent = "Save it again";
  field.value = await request(pair);
  status.replaceChildren("The key was saved as stir-key.pem. Keep it safe: there is no other copy. ", link);
  link.click();
}

const panel = document.getElementById("keygen");
const field = document.getElementById("csr");
const progress = panel?.querySelector("small");
if (panel && progress && field instanceof HTMLTextAreaElement && window.isSecureContext) {
  panel.hidden = false;
  panel.querySelector("button")?.addEventListener("click", () => {
    makeKey(field, progress).catch((error) => progress.replaceChildren(`No key could be made: ${error}`));
  });
}

import * as fc from "fast-check";

export const madeOf = (parts, maxLength) =>
  fc.array(fc.constantFrom(...parts), { maxLength }).map((chosen) => chosen.join(""));

const PATH_PARTS =
  "/ / / orders Orders any 1 . .. ; ;x %2e %2F %2f %5c \\ %25 %00 %0a %61 %c3%a9 %c0%af % %zz : * ~".split(
    " ",
  );
export const pathLike = madeOf(PATH_PARTS, 7).map((rest) => `/${rest}`);

const encoded = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const orAny = (...likely) =>
  fc.oneof(
    { arbitrary: fc.constantFrom(...likely), weight: 2 },
    { arbitrary: fc.jsonValue({ maxDepth: 2 }), weight: 1 },
  );

/** Claims of every wrong type, among likely ones. */
export const claimsLike = fc.record(
  {
    aud: orAny("api"),
    sub: orAny("user", "\ud800", "a\nb"),
    exp: orAny(4e9, 1e300),
    iat: orAny(1, -1),
    nbf: orAny(1),
    jti: orAny("id"),
    sid: orAny("id"),
    roles: orAny(["reader"], ["\ud800"], "__proto__"),
  },
  { requiredKeys: ["aud", "sub", "exp"] },
);

export const jwtLike = fc
  .tuple(
    fc.constantFrom("", "", "pst_bearer_", "pst_constructor_", "pst_app_"),
    fc.oneof(
      fc.record({ alg: orAny("ES256", "HS256", "none"), kid: orAny("k"), typ: orAny("postern+jwt") }),
      fc.jsonValue(),
    ),
    fc.oneof(claimsLike, fc.jsonValue()),
    fc.constantFrom("", "A", "AAAA", "A".repeat(86)),
  )
  .map(
    ([prefix, header, claims, signature]) => `${prefix}${encoded(header)}.${encoded(claims)}.${signature}`,
  );

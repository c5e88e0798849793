import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default [
  { ignores: ["dist/", "build/", "build-*/", "benchmarks/build/", "data/", ".tap/"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: {
      eqeqeq: "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }],
    },
  },
  { files: ["**/*.js"], languageOptions: { sourceType: "commonjs" } },
  ...typescript.configs.recommendedTypeChecked.map((config) => ({
    ...config,
    files: ["lib/**/*.ts", "benchmarks/**/*.ts"],
  })),
  {
    files: ["lib/**/*.ts", "benchmarks/**/*.ts"],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      // The compiler reports these.
      "no-unused-vars": "off",
      "@typescript-eslint/no-unused-vars": "off",
      // Enums here name sizes, offsets and bits, which are compared with numbers read from memory.
      "@typescript-eslint/no-unsafe-enum-comparison": "off",
      "@typescript-eslint/no-duplicate-enum-values": "off",
    },
  },
];
